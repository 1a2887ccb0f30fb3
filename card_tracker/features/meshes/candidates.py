"""Several image edges for each sample, and the poses on which they agree.

The nearest or strongest edge is often print, a shadow or the background. So each sample keeps its best few, weighted
by whether the colours beside them are those seen there before, and the pose chooses among them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.edges import CHANNELS
from card_tracker.features.meshes.sight import Sight
from card_tracker.features.window import sample

REACH = 12  # taps each way from a sample
_KEPT = 4  # candidates for each sample
_SIDES = np.array([-3, -2, 2, 3])  # taps from an edge that give the colours on its two sides
_TAPS = np.arange(-REACH - 3, REACH + 4)
_ABREAST = 1j * np.array([-1.5, 0, 1.5])  # taps along the edge; their mean fades texture and edges that cross it
_COLOURS = CHANNELS * np.array([1, 3, 2.5], np.float32)  # at this scale colour counts in full
_FAINT = 6.0  # grey levels of contrast at which an edge counts half
_RELATIVE = 0.03  # of the squared contrast of its profile's strongest, at which it also does
_SAME_COLOUR = 10.0  # grey levels
_SHADING = 0.2  # of an edge's contrast, by which its sides may differ too
_UNLIKE = np.array([[0.05, 0.05], [0.05, 0.35]], np.float32)  # odds left to another colour: inner edges, outer ones
_ABSENT = 0.06  # weight of a sample's having no true candidate
_INDEPENDENT = 30.0  # samples that a contour is worth, since neighbours err together
_NARROWING = (5.0, 3.2, 2.0, 1.3, 0.9)  # taps within which a candidate pulls, in each round

_APART = _TAPS - np.arange(-REACH - 1, REACH + 2)[:, None]
_SLOPES = (np.sign(_APART) * np.select([np.abs(_APART) == 1, np.abs(_APART) == 2], [0.7, 0.3])).astype(np.float32)
_MERGE = np.tile(_COLOURS / len(_ABREAST), (len(_ABREAST), 1))
_SUM = np.ones(3, np.float32)


@dataclass(frozen=True, eq=False)
class Candidates:
    offsets: np.ndarray  # (k, n) pixels along each sample's normal
    weights: np.ndarray  # (k, n) the chance that each is the sample's edge
    tap: float  # pixels


def side_colours(image: np.ndarray, sight: Sight, offsets: np.ndarray, tap: float) -> np.ndarray:
    """The colours (2, n, 3) behind and ahead of edges that lie at these offsets."""
    taps = _profiles(image, sight.pixels + offsets * sight.normals, tap * sight.normals, _SIDES)
    return (taps[::2] + taps[1::2]) / 2


def find(image: np.ndarray, sight: Sight, tap: float, colours: np.ndarray | None) -> Candidates:
    """`colours` are the `side_colours` to expect, with NaN where they are not known."""
    count = len(sight.pixels)
    taps = _profiles(image, sight.pixels, tap * sight.normals, _TAPS)
    slopes = _SLOPES @ taps.reshape(len(_TAPS), -1)
    power = ((slopes * slopes).reshape(-1, 3) @ _SUM).reshape(-1, count)
    before, here, after = power[:-2], power[1:-1], power[2:]
    merit = ((here > before) & (here >= after)) * here / (here + (_FAINT**2 + _RELATIVE * here.max(0)))
    if colours is not None:
        pairs, unlike = (taps[1:] + taps[:-1]) / 2, _UNLIKE[sight.contour.outer.astype(int)].T
        allowed = _SAME_COLOUR**2 + _SHADING**2 * ((colours[1] - colours[0]) ** 2 @ _SUM)
        for side, seen in enumerate((pairs[: len(here)], pairs[-len(here) :])):
            miss = (((seen - colours[side]) ** 2).reshape(-1, 3) @ _SUM).reshape(-1, count) / allowed
            merit *= np.fmin(unlike[side] + 1 / (1 + miss * miss), 1)  # which takes NaN for a match
    places = np.argpartition(merit, -_KEPT, axis=0)[-_KEPT:]
    chosen = places * count + np.arange(count)
    merit, before, here, after = (part.take(chosen) for part in (merit, before, here, after))
    shift = ((after - before) / np.maximum(4 * here - 2 * (before + after), 1e-6)).clip(-0.5, 0.5)
    return Candidates(tap * (places - REACH + shift), sight.framed * merit / (merit.sum(0) + _ABSENT), tap)


def agree(
    sight: Sight, found: Candidates, starts: np.ndarray, prior: np.ndarray, slack: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """From each start (h, 6), the change of pose on which most candidates agree, and its log odds (h,).

    `prior` is the information (6, 6) that there is no change. `slack` skips the widest rounds.
    """
    rows, offsets = sight.rows / found.tap, (found.offsets / found.tap).astype(np.float32)[:, None]
    outers, weights = (rows[:, :, None] * rows[:, None]).reshape(-1, 36), found.weights[:, None]
    worth, changes = _INDEPENDENT / len(rows), starts
    for width in _NARROWING[slack:]:
        misses = offsets - (changes @ rows.T).astype(np.float32)
        pulls = np.maximum(1 - misses * misses * np.float32(1 / (5 * width**2)), 0)
        pulls *= pulls * weights
        pull = pulls.sum(0)
        scale = worth / width**2 / (pull + _ABSENT * width)
        information = ((pull * scale) @ outers).reshape(-1, 6, 6) + prior
        changes = np.linalg.solve(information, (((pulls * offsets).sum(0) * scale) @ rows)[..., None])[..., 0]
    return changes, worth * np.log1p(pull / _ABSENT).sum(1) - ((changes @ prior) * changes).sum(1) / 2


def _profiles(image: np.ndarray, pixels: np.ndarray, steps: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Colours (taps, n, 3) along a line through each pixel."""
    abreast = (pixels[:, None] + steps[:, None] * _ABREAST).astype(np.complex64).ravel()
    places = abreast + taps.astype(np.float32)[:, None] * np.repeat(steps.astype(np.complex64), len(_ABREAST))
    return (sample(image, places).reshape(-1, len(_MERGE)).astype(np.float32) @ _MERGE).reshape(len(taps), -1, 3)
