"""A card's outline as sample points, and the eight ways in which its picture can move.

Card units: the origin is the centre, and half the longer side is 1. Points are complex, as in `geometry.lens`.
A card's place in an image is a homography from card units to rays. Working with all eight of its freedoms, not with
a pose's six, keeps measurement free of the focal length, of the mirror ambiguity and of most rolling-shutter skew.
"""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import planar
from card_tracker.targets.card import Card

SAMPLES = 128
_CORNER_GAP = 0.05  # card units kept clear of a corner's arc, where the other side's blur reaches
_GENERATORS = np.eye(9)[[2, 5, 0, 1, 3, 4, 6, 7]]  # two shifts, four affine terms, two of perspective
_IDENTITY = np.eye(3)


def nudge(change: np.ndarray) -> np.ndarray:
    """The homographies (..., 3, 3) of the card's plane for small changes (..., 8)."""
    return _IDENTITY + (change @ _GENERATORS).reshape(*change.shape[:-1], 3, 3)


def flow(points: np.ndarray) -> np.ndarray:
    """How far points (...) move (..., 8) for each term of a `nudge`."""
    x, y, one = points.real, points.imag, np.ones(points.shape)
    return np.stack([one, 1j * one, x, y, 1j * x, 1j * y, -x * points, -y * points], axis=-1)


def plane_lines(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The lines (..., 3) through points, positive on the side of their unit normals."""
    lines = planar.homogeneous(normals)
    lines[..., 2] = -(normals.conj() * points).real
    return lines


def image_lines(
    homography: np.ndarray, points: np.ndarray, lines: np.ndarray, focal: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Carry homogeneous points and lines through them (..., m, 3) into the image.

    Returns the rays, the lines scaled to pixels, and the pixels across each line per card unit.
    """
    seen = points @ homography.swapaxes(-1, -2)
    lines = lines @ np.linalg.inv(homography)
    scale = focal / np.hypot(lines[..., 0], lines[..., 1])
    return (seen[..., 0] + 1j * seen[..., 1]) / seen[..., 2], lines * scale[..., None], scale / seen[..., 2]


class Shape:
    """The constants of one kind of card. Sides are numbered top, right, bottom, left."""

    def __init__(self, card: Card) -> None:
        self.card, self.unit = card, max(card.size) / 2
        self.half = complex(*card.size) / (2 * self.unit)
        self.radius, self.thickness = card.corner_radius / self.unit, card.thickness / self.unit
        self.corners = (card.corners[:, 0] + 1j * card.corners[:, 1]) / self.unit
        runs = np.roll(self.corners, -1) - self.corners
        lengths = np.abs(runs)
        top = round(SAMPLES / 2 * np.sqrt(lengths[0]) / np.sqrt(lengths[:2]).sum())
        counts = [top, SAMPLES // 2 - top] * 2
        self.side = np.repeat(np.arange(4), counts)
        self.on_side = np.eye(4)[self.side] / counts  # averages the samples of each side
        gaps = np.minimum((self.radius + _CORNER_GAP) / lengths, 0.35)
        along = np.concatenate([np.linspace(gap, 1 - gap, n) for gap, n in zip(gaps, counts, strict=True)])
        self.points = self.corners[self.side] + along * runs[self.side]
        self.normals = 1j * (runs / lengths)[self.side]
        self.vectors, self.lines = planar.homogeneous(self.points), plane_lines(self.points, self.normals)
        self.design = (self.normals.conj()[:, None] * flow(self.points)).real  # outward move per term of a nudge
        self.velocity_from_speeds = np.array([1, 1j]) @ np.linalg.pinv(self.lines[:, :2])  # from those across sides
        self.corner_flow = flow(self.corners)
        self.from_corners = np.eye(4)[self.side].T * (1 - along) + np.eye(4)[(self.side + 1) % 4].T * along
        # The nudges that move one side outward, and that turn one side about its middle, each by one card unit.
        moves = np.hstack([np.eye(4)[self.side], np.eye(4)[self.side] * (2 * along[:, None] - 1)])
        self.side_moves = np.linalg.lstsq(self.design, moves, rcond=None)[0]

    def rim_widths(self, eye: np.ndarray) -> np.ndarray:
        """How much of the rim shows beyond each sample (n, samples), from these places (n, 3), in card units."""
        overhang = np.maximum(self.lines[:, 2] + eye[:, :2] @ self.lines[:, :2].T, 0)
        return overhang * (self.thickness / (np.abs(eye[:, 2:]) + self.thickness))

    def homography(self, corners: np.ndarray) -> np.ndarray:
        """The homographies that put the card's corners on rays (..., 4)."""
        return planar.rectangle_homography(corners, self.half)

    def pose(self, homography: np.ndarray) -> np.ndarray:
        """The closed-form camera_from_card."""
        return planar.pose_from_homography(homography / [self.unit, self.unit, 1])
