"""A contour as the camera sees it at one pose, and how each sample moves when the pose does."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from card_tracker.features.image.window import is_framed
from card_tracker.features.mesh.contour import Contour
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import linearise
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points, row_delays


class Projection:
    """Pixels and directions in the image are complex numbers. Changes of pose are as in `geometry.se3`."""

    def __init__(self, camera: Camera, contour: Contour, pose: np.ndarray, velocity: np.ndarray) -> None:
        self.camera, self.contour, self.pose, self.velocity = camera, contour, pose, velocity
        lens = lens_of(camera)
        self.places = exposed_points(camera, pose[None], velocity[None], contour.points[None])[0]
        rays, along = rays_of(self.places), contour.tangents @ pose[:3, :3].T
        along = along[:, 0] + 1j * along[:, 1] - rays * along[:, 2]
        along /= np.abs(along) + 1e-30
        self.pixels, ahead, beside = lens.pixels(rays + np.array([[0], [1], [1j]]) * (along / lens.focal))
        self.normals = 1j * (ahead - self.pixels) / (np.abs(ahead - self.pixels) + 1e-30)
        self.stretch = ((beside - self.pixels) * self.normals.conj()).real.clip(1e-3)  # what the lens does to a pixel
        across = 1j * along
        # Unlike those in `Features`, these lines measure in the image's own pixels.
        self.lines = (
            np.array([across.real, across.imag, -(across.conj() * rays).real]) * (lens.focal * self.stretch)
        ).T
        self.delays = row_delays(camera, rays)
        self.framed = is_framed(camera, self.pixels)
        self.centre = self.pixels.sum() / len(rays)
        self.radius = max(float(np.abs(self.pixels - self.centre).sum()) / len(rays), 1.0)  # pixels

    @cached_property
    def rows(self) -> np.ndarray:
        """The pixels (n, 6) that each sample moves along its normal for a change of pose."""
        return linearise(self.pose[None], self.contour.points[None], np.ascontiguousarray(self.lines[None]))[0, :, :6]

    @cached_property
    def metric(self) -> np.ndarray:
        """The matrix (6, 6) whose quadratic form is how far a change moves the samples in space, in squared pixels."""
        arms = self.places - self.pose[:3, 3]
        middle, spread = se3.skew(arms.sum(0) / len(arms)), arms.T @ arms / len(arms)
        metric = np.eye(6)
        metric[:3, 3:], metric[3:, :3] = -middle, middle
        metric[3:, 3:] = 1.01 * spread.trace() * np.eye(3) - spread  # a little more, since they can lie in one line
        return metric * (lens_of(self.camera).focal / (self.pose[2, 3] + middle[1, 0])) ** 2

    def distance(self, pose: np.ndarray) -> float:
        """How far the samples are, in space, from where another pose puts them, in pixels."""
        change = se3.difference(pose, self.pose)
        return math.sqrt(abs(change @ self.metric @ change))
