"""Several image edges for each sample, and the poses on which they agree.

The nearest or strongest edge is often print, a shadow or the background. So each sample keeps its best few, weighted
by whether the colours beside them are those seen there before, and the pose chooses among them.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.image.edges import CHANNELS
from card_tracker.features.image.window import sample
from card_tracker.features.mesh.projection import Projection

REACH = 12  # taps each way from a sample
_KEPT = 4  # candidates for each sample
_TAPS = np.arange(-REACH - 3, REACH + 4)
_ABREAST = 1j * np.array([-1.5, 0, 1.5])  # taps along the edge; their mean fades texture and edges that cross it
_COLOURS = CHANNELS * np.array([1, 3, 2.5], np.float32)  # at this scale colour counts in full
_FAINT = 6.0  # grey levels of contrast at which an edge counts half
_RELATIVE = 0.15  # of the squared contrast of its profile's strongest, at which it also does
_SAME_COLOUR = 10.0  # grey levels
_SHADING = 0.2  # of an edge's contrast, by which its sides may differ too
_UNLIKE = np.array([[0.05, 0.05], [0.05, 0.35]], np.float32)  # odds left to another colour: inner edges, outer ones
_ASKEW = 8.0  # squared slope across an edge over that along it, for one that runs within 20 degrees of the model's
_LEAST_CONTRAST, _LEAST_RELATIVE = 3.0, 0.03  # as _FAINT and _RELATIVE, for an edge that is evidence
_CLOSE = 2.0  # taps from where a pose puts a sample, for the candidate that is its edge
_ABSENT = 0.06  # weight of a sample's having no true candidate
_INDEPENDENT = 30.0  # samples that a contour is worth, since neighbours err together
_NARROWING = (4.5, 2.6, 1.5, 0.9)  # taps within which a candidate pulls, in each round

_APART = _TAPS - np.arange(-REACH - 1, REACH + 2)[:, None]
_SLOPES = (np.sign(_APART) * np.select([np.abs(_APART) == 1, np.abs(_APART) == 2], [0.7, 0.3])).astype(np.float32)
_MERGE = np.tile(_COLOURS / len(_ABREAST), (len(_ABREAST), 1))
_SHEAR = np.kron([[-1], [0], [1]], _COLOURS * 0.87).astype(np.float32)  # the slope along the edge, in _SLOPES' units
_SUM = np.ones(3, np.float32)


@dataclass(frozen=True, eq=False)
class Evidence:
    found: np.ndarray  # which samples lie on an edge that runs their way
    support: float  # 1 if all in view do, and 0 if no more do than by chance
    familiar: float  # the share that do, and have the object's known colour beside them
    colours: np.ndarray  # (2, n, 3) behind and ahead of each edge; where none was found, as they were known, or NaN


@dataclass(frozen=True, eq=False)
class Candidates:
    offsets: np.ndarray  # (k, n) pixels along each sample's normal
    weights: np.ndarray  # (k, n) the chance that each is the sample's edge
    tap: float  # pixels
    is_edge: np.ndarray  # (2 REACH + 1, n) a clear edge runs the model's way within a tap of this place
    is_familiar: np.ndarray  # (2 REACH + 1, n) the colour behind this place is the one that was expected
    sides: tuple[np.ndarray, np.ndarray]  # (2 REACH + 1, n, 3) the colours two or three taps behind it, and ahead
    known: np.ndarray | None  # the colours that were expected

    def chosen(self, moves: np.ndarray) -> np.ndarray:
        """Where each sample's likeliest edge is, from where a pose has moved the sample. 0 if it has none."""
        misses = self.offsets - moves
        pulls = self.weights * np.maximum(1 - (misses / (_CLOSE * self.tap)) ** 2, 0)
        return misses[pulls.argmax(0), np.arange(len(moves))] * pulls.any(0)

    def evidence(self, moves: np.ndarray, framed: np.ndarray) -> Evidence:
        """What the image says for a pose that has moved the samples by so much."""
        places = np.rint(moves / self.tap).astype(int).clip(-REACH, REACH) + REACH, np.arange(len(moves))
        found = self.is_edge[places] & framed
        hits, count = np.count_nonzero(found), np.count_nonzero(framed)
        chance = (np.count_nonzero(self.is_edge & framed) - 3 * hits) / (len(self.is_edge) - 3)
        familiar = np.count_nonzero(found & self.is_familiar[places]) / count
        colours = np.where(
            found[:, None], [side[places] for side in self.sides], np.nan if self.known is None else self.known
        )
        return Evidence(found, (hits - chance) / max(count - chance, 1), familiar, colours)


def find(image: np.ndarray, projection: Projection, tap: float, colours: np.ndarray | None) -> Candidates:
    """`colours` are those of `Evidence` to expect, with NaN where they are not known."""
    count = len(projection.pixels)
    abreast = _profiles(image, projection.pixels, tap * projection.normals)
    taps, along = (abreast @ _MERGE).reshape(-1, count, 3), abreast[3 * count : -3 * count] @ _SHEAR
    slopes = _SLOPES @ taps.reshape(len(_TAPS), -1)
    power = ((slopes * slopes).reshape(-1, 3) @ _SUM).reshape(-1, count)
    before, here, after = power[:-2], power[1:-1], power[2:]
    peaks, strongest = (here > before) * (here >= after) * here, here.max(0)
    askew = _ASKEW * ((along * along) @ _SUM).reshape(-1, count)
    clear = peaks > askew + (_LEAST_CONTRAST**2 + _LEAST_RELATIVE * strongest)
    is_edge = cv2.dilate(clear.view(np.uint8), np.ones((3, 1), np.uint8)).view(bool)
    merit = peaks / (here + askew / 4 + (_FAINT**2 + _RELATIVE * strongest))
    pairs = (taps[1:] + taps[:-1]) / 2
    sides, is_familiar = (pairs[: len(here)], pairs[-len(here) :]), np.zeros_like(is_edge)
    if colours is not None:
        unlike = _UNLIKE[projection.contour.outer.astype(int)].T
        allowed = _SAME_COLOUR**2 + _SHADING**2 * ((colours[1] - colours[0]) ** 2 @ _SUM)
        for side, seen in enumerate(sides):
            miss = (((seen - colours[side]) ** 2).reshape(-1, 3) @ _SUM).reshape(-1, count) / allowed
            merit *= np.fmin(unlike[side] + 1 / (1 + miss * miss), 1)  # which takes NaN for a match
            is_familiar = is_familiar if side else miss < 1
    places = np.argpartition(merit, -_KEPT, axis=0)[-_KEPT:]
    chosen = places * count + np.arange(count)
    merit, before, here, after = (part.take(chosen) for part in (merit, before, here, after))
    shift = ((after - before) / np.maximum(4 * here - 2 * (before + after), 1e-6)).clip(-0.5, 0.5)
    weights = projection.framed * merit / (merit.sum(0) + _ABSENT)
    return Candidates(tap * (places - REACH + shift), weights, tap, is_edge, is_familiar, sides, colours)


def agree(
    projection: Projection, found: Candidates, starts: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From each start (h, 6), the change of pose on which most candidates agree, and its log odds (h,).

    `prior` is the information (6, 6) that there is no change.
    """
    rows, offsets = projection.rows / found.tap, (found.offsets / found.tap).astype(np.float32)[:, None]
    outers, weights = (rows[:, :, None] * rows[:, None]).reshape(-1, 36), found.weights[:, None]
    worth, changes = _INDEPENDENT / len(rows), starts
    for width in _NARROWING:
        misses = offsets - (changes @ rows.T).astype(np.float32)
        pulls = np.maximum(1 - misses * misses * np.float32(1 / (5 * width**2)), 0)
        pulls *= pulls * weights
        pull = pulls.sum(0)
        scale = worth / width**2 / (pull + _ABSENT * width)
        information = ((pull * scale) @ outers).reshape(-1, 6, 6) + prior
        changes = np.linalg.solve(information, (((pulls * offsets).sum(0) * scale) @ rows)[..., None])[..., 0]
    return changes, worth * np.log1p(pull / _ABSENT).sum(1) - ((changes @ prior) * changes).sum(1) / 2


def _profiles(image: np.ndarray, pixels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """BGR (taps n, 9) on three lines abreast through each pixel."""
    abreast = (pixels[:, None] + steps[:, None] * _ABREAST).astype(np.complex64).ravel()
    places = abreast + _TAPS.astype(np.float32)[:, None] * np.repeat(steps.astype(np.complex64), len(_ABREAST))
    return sample(image, places).reshape(-1, len(_MERGE)).astype(np.float32)
