"""A camera: its size, lens and shutter."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from card_tracker.errors import InputError, unknown
from card_tracker.files.calibration import read_calibration
from card_tracker.files.limits import check_image_size
from card_tracker.geometry.lens import Lens, rays_of

_MODELS = {"plumb_bob": "plumb_bob", "rational_polynomial": "rational_polynomial"}
_MODELS |= {"equidistant": "equidistant", "fisheye": "equidistant", "": "plumb_bob"}
_GUESSED_FOCAL = 0.85  # of the longer side: a 61 degree field of view, mid-range for webcams and phones


@dataclass(frozen=True, eq=False)
class Camera:
    """Intrinsics in ROS's and OpenCV's conventions.

    `model` is plumb_bob, rational_polynomial or equidistant (fisheye). `readout_time` is the seconds from the top
    row's exposure to the bottom row's, 0 for a global shutter. `calibrated` is false if the focal length is a guess.
    """

    width: int
    height: int
    matrix: np.ndarray
    distortion: np.ndarray = field(default_factory=lambda: np.zeros(5))
    model: str = "plumb_bob"
    readout_time: float = 0.0
    calibrated: bool = True

    def __post_init__(self) -> None:
        try:
            matrix = np.array(self.matrix, float).reshape(3, 3)
            distortion = np.array(self.distortion, float).ravel()
        except (TypeError, ValueError):
            raise InputError(
                "A camera needs a 3x3 matrix and a list of distortion coefficients, all numbers."
            ) from None
        if self.width < 1 or self.height < 1:
            raise InputError(f"The image size is {self.width}x{self.height}. Give the size it was calibrated at.")
        check_image_size(self.width, self.height)
        if not (np.isfinite(matrix).all() and np.isfinite(distortion).all() and min(matrix[0, 0], matrix[1, 1]) > 0):
            raise InputError(
                f"The camera is not calibrated: its focal length is {matrix[0, 0]:g} x {matrix[1, 1]:g} px, or a "
                "value is not finite. Run `card-tracker calibrate`, or give no calibration to use a guess."
            )
        if not abs(self.readout_time) < 1:
            raise InputError(f"readout_time is {self.readout_time}. Give it in seconds, such as 0.03.")
        model = _MODELS.get(self.model.lower())
        if model is None:
            raise unknown("distortion model", self.model, filter(None, _MODELS))
        most = 4 if model == "equidistant" else 12
        if distortion[most:].any():
            raise InputError(
                f"The {model} model takes at most {most} distortion coefficients, and there are {len(distortion)}. "
                "Correct distortion_model, or calibrate again without the tilted-sensor terms."
            )
        if model == "plumb_bob" and distortion[5:].any():
            model = "rational_polynomial"
        for name, value in (("matrix", matrix), ("distortion", distortion), ("model", model)):
            object.__setattr__(self, name, value)

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Camera:
        """Read a calibration file."""
        values = read_calibration(path)
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_camera_info(cls, info: Any, readout_time: float = 0.0, rectified: bool = False) -> Camera:
        """The camera of a `sensor_msgs/CameraInfo`, after its ROI and binning.

        K and D describe its raw images, and P its `rectified` ones.
        """
        if rectified:
            full = cls(info.width, info.height, np.reshape(info.p, (3, 4))[:, :3], readout_time=readout_time)
        else:
            full = cls(info.width, info.height, info.k, info.d, info.distortion_model, readout_time)
        roi, matrix = info.roi, full.matrix.copy()
        if roi.width or roi.height:  # a region of no size is the whole image, whatever its offsets
            matrix[:2, 2] -= roi.x_offset, roi.y_offset
        across, down = info.binning_x or 1, info.binning_y or 1
        width, height = (roi.width or info.width) // across, (roi.height or info.height) // down
        # Pixels that do not fill a last bin are dropped, not squeezed in.
        return replace(full, width=width * across, height=height * down, matrix=matrix).resized(width, height)

    @classmethod
    def guess(cls, width: int, height: int) -> Camera:
        """A typical webcam of this size. Logs a warning, since range is only as right as the focal length."""
        focal = _GUESSED_FOCAL * max(width, height)
        matrix = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
        camera = cls(width, height, matrix, calibrated=False)
        logging.getLogger("card_tracker").warning(
            "No calibration: guessing a focal length of %.0f px, so range is approximate. "
            "Run `card-tracker calibrate` for true distances.",
            focal,
        )
        return camera

    def resized(self, width: int, height: int) -> Camera:
        """The same view, scaled to another image size."""
        x, y = width / self.width, height / self.height
        scaling = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
        return replace(self, width=width, height=height, matrix=scaling @ self.matrix)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Points (..., 3) in the optical frame to pixels (..., 2)."""
        pixels = self._lens.pixels(rays_of(np.asarray(points)))
        return np.stack([pixels.real, pixels.imag], axis=-1)

    def unproject(self, pixels: np.ndarray) -> np.ndarray:
        """Pixels (..., 2) to the points (..., 3) that they see at a depth of 1."""
        pixels = np.asarray(pixels)
        rays = self._lens.rays(pixels[..., 0] + 1j * pixels[..., 1])
        return np.stack([rays.real, rays.imag, np.ones(rays.shape)], axis=-1)

    @cached_property
    def _lens(self) -> Lens:
        return Lens(self.matrix, self.distortion, self.model == "equidistant")


def lens_of(camera: Camera) -> Lens:
    """The camera's mapping between rays and pixels, for the package's own hot paths."""
    return camera._lens
