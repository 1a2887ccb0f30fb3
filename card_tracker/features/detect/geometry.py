"""Whether a quadrilateral can be the image of a rigid card of given proportions, and which way round."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from card_tracker.features import overlap
from card_tracker.geometry import planar, se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import fit_pose
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.planar import LAST, NEXT
from card_tracker.targets.card import Card

_ZOOMS = np.arange(-2.0, 4.0)  # steps of 35 % from the given focal length
_ILL_FITTING = 2.0  # log odds against a calibration being wrong, and against a card being bowed
_BOWED = 3.0  # times the usual errors, for one that is
_SHAPE_ERROR = 0.003  # diagonals by which a real card's sides miss a rigid one's: bows, wear and nominal sizes
_NEAR_ERROR = 0.006  # diagonals more for a card that spans a radian, where errors in the calibration show
_SHUTTER_ERROR = 0.004  # diagonals more, by which a rolling shutter skews a card in the hand
_OTHER = 0.2  # relative change of size, place or proportions that makes another card of it
_GUESS = 0.4  # diagonals of sigma for a hidden side, which may lie much further out than it seems, but not further in
_FREEDOM = 8.0  # degrees of freedom of Student's t for those errors
_TILT_COST = 10.0  # log odds against a card that is seen edge on; enough tilt explains any proportions


@dataclass(frozen=True, eq=False)
class Match:
    outline: int  # places in the lists
    card: int
    turn: int  # the corner of the quadrilateral that is its top left, give or take a half turn
    corners: np.ndarray  # (4,) rays of the rigid card, from that one on
    cost: float  # log odds against it, beside a card that fits exactly and faces the camera
    lead: float  # log odds over the best card that lies elsewhere, as one may if a side is hidden


class Shapes:
    def __init__(self, camera: Camera, cards: Sequence[Card]) -> None:
        self._camera, self._focal = camera, lens_of(camera).focal
        self._card, self._turn, focal = np.indices((len(cards), 2, len(_ZOOMS))).reshape(3, -1)
        self._zoom, self._model = 1.35 ** _ZOOMS[focal, None], np.array([card.corners for card in cards])[self._card]
        self._prior = _ILL_FITTING * np.abs(_ZOOMS[focal]) ** 1.2 * camera.calibrated
        self._aspects = np.array([max(card.size) / min(card.size) for card in cards])[self._card]
        self._order = (np.arange(4) + self._turn[:, None]) % 4

    def match(self, corners: np.ndarray, sigma: np.ndarray, costs: np.ndarray, is_straight: bool = False) -> Match:
        """The best of some outlines (n, 4), as any card, either way round, under any focal length that may be.

        `sigma` (4,) is each side's, in pixels. `costs` (n,) are the log odds that are against each already.
        """
        count, span = len(corners), overlap.diagonal(corners[0])
        slack = (_SHAPE_ERROR + _NEAR_ERROR * span**2 + _SHUTTER_ERROR * bool(self._camera.readout_time)) * span
        rays, model = (corners[:, self._order] / self._zoom).reshape(-1, 4), np.tile(self._model, (count, 1, 1))
        sigma = np.tile(
            np.hypot(np.minimum(sigma / self._focal, _GUESS * span), slack)[self._order] / self._zoom, (count, 1)
        )
        vectors = planar.homogeneous(rays)
        lines = np.cross(vectors, vectors[:, NEXT])
        lines /= (np.hypot(lines[..., 0], lines[..., 1]) * sigma)[..., None]
        homography = planar.rectangle_homography(rays, 1 + 1j) / planar.homogeneous(model[:, 1, :2] @ [1, 1j])[:, None]
        constraints = np.tile(model, (1, 2, 1)), np.concatenate([lines, lines[:, LAST]], 1)
        pose, residuals = fit_pose(planar.pose_from_homography(homography), *constraints, steps=5)
        sight = pose[:, :3, 3] / np.linalg.norm(pose[:, :3, 3], axis=1, keepdims=True)
        facing = np.abs((pose[:, :3, 2] * sight).sum(1))
        # The perspective that goes with a tilt is evidence for it, as far as it stands above the errors.
        perspective = span**2 * np.sqrt(np.abs(1 - facing**2)) / 8 / np.median(sigma, axis=1)
        tilt = np.maximum(_TILT_COST * (1 - facing) ** 2 - np.log1p(perspective**2), 0) + (1 - facing)
        flat, bowed = (_FREEDOM + 2) / 2 * np.log1p((residuals**2).sum(1) / _FREEDOM / [[1], [_BOWED**2]])
        seen, own = aspect(corners[0]), np.tile(self._aspects, count)
        bowed += _ILL_FITTING * (1 + is_straight) + (np.log(seen / own) / _OTHER) ** 2
        cost = np.minimum(flat, bowed) + np.tile(self._prior, count) + tilt
        cost += 2 * _ILL_FITTING * (seen < 1.04) * (own > 1.15)  # squares are everywhere: tiles, notes and keys
        cost += np.repeat(costs, len(self._card))
        rigid = rays_of(se3.transform(pose, model))
        shrunk = 1 - np.abs(planar.cross(*_diagonals(rigid)) / planar.cross(*_diagonals(rays)))
        cost = np.nan_to_num(cost + (shrunk.clip(0) / _OTHER * 2) ** 2, nan=np.inf)
        best, rigid = int(cost.argmin()), rigid * np.tile(self._zoom, (count, 1))
        outline, row = divmod(best, len(self._card))
        others = np.abs(rigid[:, None] - rigid[best, :, None]).min(2).max(1) > _OTHER * span
        lead = float(cost[others].min(initial=np.inf) - cost[best])
        return Match(outline, int(self._card[row]), int(self._turn[row]), rigid[best], float(cost[best]), lead)


def _diagonals(corners: np.ndarray) -> np.ndarray:
    return (corners[:, 2:] - corners[:, :2]).T


def aspect(corners: np.ndarray) -> float:
    """The long side over the short one, of the rectangle that has this image."""
    short, long = sorted(np.linalg.norm(planar.rectangle_homography(corners, 1 + 1j)[:, :2], axis=0))
    return float(long / short)
