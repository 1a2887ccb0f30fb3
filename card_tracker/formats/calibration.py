"""Calibration files: ROS YAML and INI, OpenCV, Kalibr, aslam, Open3D and npz in, and ROS YAML out.

They hold the same few values under different names, so one reader looks for each value under all of them.
"""

from __future__ import annotations

import difflib
import logging
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from card_tracker.errors import InputError
from card_tracker.formats.documents import read_document

# Keys, in lower case and without punctuation.
_MATRIX: tuple[str, ...] = (
    "cameramatrix",
    "k",
    "mtx",
    "intrinsicmatrix",
    "intrinsics",
    "intrinsic",
    "cameramatrix1",
    "m1",
    "k1",
    "m",
)
_MATRIX += ("cammatrix", "cameramat", "cameramtx", "cameraintrinsics", "matrix")
_DISTORTION: tuple[str, ...] = (
    "distortioncoefficients",
    "distortioncoeffs",
    "distcoeffs",
    "distcoefs",
    "distcoeff",
    "distcoef",
)
_DISTORTION += ("distortionparameters", "distortion", "dist", "d", "d1", "distcoeffs1", "coeffs", "coefficients")
_SIZE = ("resolution", "imagesize", "cameraresolution", "imgsize", "framesize", "size")
_SIDES = (("imagewidth", "imageheight"), ("width", "height"), ("w", "h"))
_LENSES = {
    **dict.fromkeys(("plumbbob", "radtan", "radialtangential", "brownconrady", "none", "nodistortion"), "plumb_bob"),
    **dict.fromkeys(
        ("equidistant", "equi", "fisheye", "kannalabrandt", "kannalabrandt4", "kannalabrandt8"), "equidistant"
    ),
    "rationalpolynomial": "rational_polynomial",
}
_COUNTS = (0, 4, 5, 8, 12, 14)  # of distortion coefficients, in OpenCV's models
_OFF_CENTRE = 0.2  # of the image's size: only cropping, or a wrong size, puts a principal point further out
_FOCALS = 0.05, 1e4  # times the image's longer side: past the widest fisheye, and a microscope
_MOST_CAMERAS, _MOST_KEYS = 64, 256  # that are read of one file, and searched for a misspelling
_REMEDY = "Correct it, or make a new one with `card-tracker calibrate`."


@dataclass(frozen=True, eq=False)
class Calibration:
    """One camera, as its file describes it."""

    name: str
    size: tuple[int, int] | None  # width and height
    matrix: np.ndarray
    model: str  # in the file's own words
    coefficients: list[float]
    readout_time: float

    def arguments(self) -> dict[str, Any]:
        """The arguments of `Camera`."""
        if self.size is None:
            raise InputError(
                "It does not say which image size it was made for. Add image_width and image_height, in pixels."
            )
        (width, height), focal = self.size, self.matrix.diagonal()[:2].tolist()
        if min(*focal, *self.size) > 0 and not all(_FOCALS[0] < each / max(self.size) < _FOCALS[1] for each in focal):
            raise InputError(
                f"No lens has a focal length of {focal[0]:g} x {focal[1]:g} px at {width}x{height}. Give it in pixels, "
                "not in millimetres or as a share of the image."
            )
        lens = _LENSES.get(_word(self.model), self.model)
        values = {"width": width, "height": height, "matrix": self.matrix, "readout_time": self.readout_time}
        return {**values, "distortion": self.coefficients or [0.0] * (4 if lens == "equidistant" else 5), "model": lens}

    def doubts(self) -> list[str]:
        """What is suspect about values that can be used."""
        centre = self.matrix[:2, 2]
        if self.size and min(self.size) > 0 and (np.abs(centre / self.size - 0.5) > _OFF_CENTRE).any():
            return [
                f"The principal point ({centre[0]:.0f}, {centre[1]:.0f}) is far from the middle of a "
                f"{self.size[0]}x{self.size[1]} image. Unless the image is cropped, correct the size."
            ]
        return [] if self.coefficients else ["It gives no distortion, so the lens is taken to have none."]


def read_calibration(path: str | PathLike[str]) -> dict[str, Any]:
    """The arguments of `Camera` for a file's first camera."""
    first, *others = read_cameras(path)
    chosen = [f"It holds {len(others) + 1} cameras: using the first, '{first.name}'."] if others else []
    for doubt in chosen + first.doubts():
        logging.getLogger("card_tracker").warning("%s: %s", path, doubt)
    try:
        return first.arguments()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_cameras(path: str | PathLike[str]) -> list[Calibration]:
    """Every camera of a file, which is at least one."""
    document = read_document(path)
    try:
        cameras = [_calibration(*camera) for camera in islice(_cameras(document, "", {}), _MOST_CAMERAS)]
        if not cameras:
            raise _absent("camera_matrix", document if isinstance(document, dict) else {})
    except InputError as error:
        raise InputError(f"{path}: {error} {_REMEDY}") from None
    return cameras


def write_calibration(path: Path, camera: Any, comment: str = "") -> None:
    """Write a `Camera` as ROS YAML, under a comment."""

    def block(values: np.ndarray) -> dict[str, Any]:
        return {"rows": values.shape[0], "cols": values.shape[1], "data": values.ravel().tolist()}

    document = {
        "image_width": int(camera.width),
        "image_height": int(camera.height),
        "camera_name": "camera",
        "camera_matrix": block(camera.matrix),
        "distortion_model": camera.model,
        "distortion_coefficients": block(camera.distortion[None]),
        "rectification_matrix": block(np.eye(3)),
        "projection_matrix": block(camera.matrix @ np.eye(3, 4)),
        **({"readout_time": float(camera.readout_time)} if camera.readout_time else {}),
    }
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    path.write_text(heading + yaml.safe_dump(document, sort_keys=False, default_flow_style=None), encoding="utf-8")


def _word(key: object) -> str:
    return re.sub(r"[\W_]", "", str(key).lower())


def _cameras(node: Any, name: str, outer: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each mapping that holds a camera matrix, with the entries around it, which may give the size."""
    if isinstance(node, list):
        for item in node:
            yield from _cameras(item, name, outer)
    elif isinstance(node, dict):
        own = {_word(re.sub(r"^Camera1?\.", "", str(key))): value for key, value in node.items()}  # as in ORB-SLAM
        if "fx" in own and "cameramatrix" not in own:
            centre = own.get("cx", own.get("ppx")), own.get("cy", own.get("ppy"))
            own["cameramatrix"] = [own["fx"], own.get("fy", own["fx"]), *centre]
        if "arr0" in own and "arr1" in own:  # numpy.savez(file, matrix, distortion)
            own |= {"cameramatrix": own["arr0"], "distortion": own["arr1"]}
        held = [own[key] for key in _MATRIX if isinstance(own.get(key), list | dict | str)]
        if matrices := [value for value in held if not isinstance(value, dict) or "data" in map(_word, value)]:
            yield name, {**outer, **own, "cameramatrix": matrices[0]}
        else:
            for key, value in node.items():
                yield from _cameras(value, str(key), ChainMap(own, outer))  # type: ignore[arg-type]


def _calibration(name: str, entries: dict[str, Any]) -> Calibration:
    for key in ("cameramodel", "modeltype", *["type"] * ("intrinsics" in entries)):
        if isinstance(entries.get(key), str) and _word(entries[key]) not in ("pinhole", "perspective", *_LENSES):
            raise InputError(f"The camera model '{entries[key]}' is not supported, only pinhole and equidistant.")
    for key in ("readout_time", "image_width", "image_height"):  # which a file may leave out, so no one would notice
        if _word(key) not in entries and (close := _near(_word(key), entries, cutoff=0.88)):
            raise InputError(f"Unknown key '{close}'. Did you mean '{key}'?")
    size, (model, coefficients) = _size(entries), _lens(entries)
    line_delay = _number(entries, "line_delay") + _number(entries, "line-delay-nanoseconds") * 1e-9
    readout_time = _number(entries, "readout_time") or line_delay * (size[1] - 1 if size else 0)
    name = str(entries.get("cameraname") or entries.get("label") or name)
    return Calibration(name, size, _matrix(entries["cameramatrix"]), model, coefficients, readout_time)


def _matrix(value: Any) -> np.ndarray:
    values = _numbers(value, "the camera matrix")
    if len(values) == 4:
        fx, fy, cx, cy = values
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    if len(values) != 9:
        raise InputError(f"The camera matrix has {len(values)} numbers and needs 9, with decimal points.")
    matrix = np.reshape(values, (3, 3))
    if not matrix[:2, 2].any():  # Open3D and MATLAB write it column by column
        matrix = matrix.T
    if matrix.any() and not np.allclose([matrix[1, 0], *matrix[2]], [0, 0, 0, 1]):
        raise InputError(f"The camera matrix is {values}, not of the form [fx, 0, cx, 0, fy, cy, 0, 0, 1].")
    return matrix


def _lens(entries: dict[str, Any]) -> tuple[str, list[float]]:
    named = (entries.get(key) for key in ("distortionmodel", "model", "cameramodel", "modeltype", "type"))
    model = entries.get("distortionmodel") or next((each for each in named if _word(each or "") in _LENSES), None)
    if any(_word(entries.get(key)) in ("1", "true") for key in ("fisheyemodel", "fisheye")):
        model = "equidistant"
    value = next(
        (entries[key] for key in _DISTORTION if entries.get(key) is not None), entries if "k1" in entries else None
    )
    if isinstance(value, dict) and "data" not in map(_word, value):
        inner = {_word(key): item for key, item in value.items()}
        model = inner.get("type", model) if "parameters" in inner else model
        fisheye = _LENSES.get(_word(model)) == "equidistant"
        order = (
            ["k1", "k2", "k3", "k4"]
            if fisheye
            else ["k1", "k2", "p1", "p2", "k3", *(["k4", "k5", "k6"] * ("k4" in inner))]
        )
        value = [inner.get(key, 0) for key in order] if "k1" in inner else inner.get("parameters")
    misspelt = any(key.startswith(("dist", "coef")) or "ortion" in key for key in entries if key != "distortionmodel")
    if value is None and (misspelt or model) and _word(model or "") not in ("none", "nodistortion"):
        raise _absent("distortion_coefficients", entries)
    coefficients = [] if value is None else _numbers(value, "the distortion")
    model = str(
        model or ("none" if not coefficients else "plumb_bob" if len(coefficients) < 8 else "rational_polynomial")
    )
    if _word(model) not in _LENSES:
        raise InputError(f"The distortion model '{model}' is not plumb_bob, rational_polynomial or equidistant.")
    if len(coefficients) not in _COUNTS:
        raise InputError(f"There are {len(coefficients)} distortion coefficients, and a lens has 4, 5, 8, 12 or 14.")
    return model, coefficients


def _size(entries: dict[str, Any]) -> tuple[int, int] | None:
    nested = [value for key in _SIZE if isinstance(value := entries.get(key), dict)]
    for mapping in (entries, *({_word(key): item for key, item in value.items()} for value in nested)):
        for width, height in _SIDES:
            if width in mapping and height in mapping:
                return _pixels([mapping[width], mapping[height]])
    return next((_pixels(entries[key]) for key in _SIZE if isinstance(entries.get(key), list | dict)), None)


def _pixels(value: Any) -> tuple[int, int]:
    size = _numbers(value, "the image size")
    if len(size) != 2 or any(side % 1 for side in size):
        raise InputError(f"The image size is {size}, not a whole width and height in pixels.")
    return int(size[0]), int(size[1])


def _number(entries: dict[str, Any], key: str) -> float:
    return next(iter(_numbers(entries.get(_word(key)) or 0, key)), 0.0)


def _numbers(value: Any, what: str) -> list[float]:
    """A number, a list of any depth, or a mapping with the list under `data`, as one flat list."""
    if isinstance(value, dict):
        value = next((item for key, item in value.items() if _word(key) == "data"), "a mapping without data")
    if isinstance(value, list):
        return [number for item in value for number in _numbers(item, what)]
    try:
        if not isinstance(value, bool) and np.isfinite(float(value)):
            return [float(value)]
    except (TypeError, ValueError, OverflowError):
        pass
    joined = isinstance(value, str) and re.search(r"[\d.]\s+[-\d]", value)
    cause = "several numbers with the commas between them missing" if joined else "not a finite number"
    raise InputError(f"In {what}, {'an empty value' if value is None else repr(value)[:60]} is {cause}.")


def _absent(key: str, entries: dict[Any, Any]) -> InputError:
    close = _near(key, entries, cutoff=0.8)
    return InputError(f"There is no {key}." + (f" Is '{close}' meant to be it, or empty?" if close else ""))


def _near(key: str, entries: dict[Any, Any], cutoff: float) -> str:
    others = [str(each) for each in islice(entries, _MOST_KEYS) if _word(each) != "distortionmodel"]
    return "".join(difflib.get_close_matches(key, others, n=1, cutoff=cutoff))
