"""Snaps rough quadrilaterals to the full-size image, and looks for sides further out.

The strongest lines on a card are often not its outline: the edge of its stripe, or the frame of its picture, lies a
few millimetres inside. So each side is also tried on the next line outward.
"""

from __future__ import annotations

import numpy as np

from card_tracker.features.edges import CHANNELS
from card_tracker.features.window import sample
from card_tracker.geometry.lens import Lens
from card_tracker.geometry.planar import LAST, NEXT, cross
from card_tracker.native import compiled

_ALONG = np.linspace(0.08, 0.92, 12)
_INWARD, _OUTWARD = 4, 16  # taps
_MARGIN = 0.15  # of the way across: how far outside a side the outline may lie
_FAINT = 3.5  # grey levels of a step that counts half
_LEAST_OUTER = 0.42  # support for a line further out
_FINEST = 0.8  # pixels between taps
_TAP_PER_SCALE = 0.4  # or this share of a searched pixel, so that the taps span a rough side's error
_STRAY_COST = 0.06  # support that a line forfeits for lying one rough error from the side, squared
_LEAST_GAP = 3  # taps between two lines that are not one edge
_FAR_COST, _SKEW_COST = 0.004, 0.03  # support per tap: the outline is the next line outward, and parallel
_PLACES = np.arange(-_INWARD, _OUTWARD + 1.0)
_TAPS = np.arange(-_INWARD - 2, _OUTWARD + 3, dtype=np.float32)
_MIDDLE, _SLOPE = (part.ravel() for part in np.meshgrid(_PLACES, np.arange(-3.0, 4.0), indexing="ij"))
_VOTES = np.clip(1.5 - np.abs(_MIDDLE + _SLOPE * (_ALONG[:, None, None] - 0.5) - _PLACES[:, None]), 0, 1)
_VOTES = (_VOTES.reshape(-1, len(_MIDDLE)) / len(_ALONG)).astype(np.float32)


def snap(image: np.ndarray, lens: Lens, corners: np.ndarray, scale: int) -> tuple[np.ndarray, np.ndarray]:
    """Quadrilaterals (m, 4) near those given, which are good to `scale` pixels, and their sides' support (m, 4)."""
    runs = corners[:, NEXT] - corners
    lengths = np.abs(runs)
    spacing = np.maximum(_MARGIN / _OUTWARD * lengths[:, NEXT], max(_TAP_PER_SCALE * scale, _FINEST) / lens.focal)
    outward = -1j * runs / lengths * spacing
    support = _line_support(image, lens, corners, outward)
    near, outer, has_outer = _choose_lines(support, np.maximum(scale / (lens.focal * spacing), 1.0))

    # Each side moved alone, and all that can be moved together.
    moves = np.concatenate(
        [np.zeros((len(corners), 1, 4), bool), np.eye(4, dtype=bool) & has_outer[:, None], has_outer[:, None]], 1
    )
    source, variant = np.nonzero(moves.sum(2) >= [0, 1, 1, 1, 1, 2])
    lines = np.where(moves[source, variant], outer[source], near[source])
    start = corners[source] + outward[source] * (_MIDDLE[lines] - _SLOPE[lines] / 2)
    heading = runs[source] + outward[source] * _SLOPE[lines]
    along = cross(start[:, LAST] - start, heading[:, LAST]) / cross(heading, heading[:, LAST])
    return start + heading * along, support[source[:, None], np.arange(4), lines]


@compiled
def _line_support(image: np.ndarray, lens: Lens, corners: np.ndarray, outward: np.ndarray) -> np.ndarray:
    """How well edges support each line (n, 4, lines) near each side. `outward` is one tap."""
    runs = corners[:, NEXT] - corners
    feet = corners[..., None] + runs[..., None] * _ALONG
    foot, tip = lens.pixels(np.array([feet, feet + outward[..., None]])).reshape(2, -1)
    taps = foot.astype(np.complex64) + (tip - foot).astype(np.complex64) * _TAPS[:, None]
    profiles = sample(image, taps).astype(np.float32)
    slopes = (profiles[2:] - profiles[:-2]).reshape(-1, 3) @ CHANNELS
    power = ((slopes * slopes) @ np.ones(3, np.float32)).reshape(len(_TAPS) - 2, -1)
    middle = power[1:-1]
    peaks = ((middle >= power[:-2]) & (middle > power[2:])) * middle / (middle + _FAINT**2)
    return (peaks.T.reshape(corners.size, -1) @ _VOTES).reshape(len(corners), 4, -1)


@compiled
def _choose_lines(support: np.ndarray, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each side's own line, given its tolerance in taps, the best line further out, and whether that is good."""
    near = (support - _STRAY_COST / tolerance[..., None] ** 2 * (_MIDDLE**2 + _SLOPE**2 / 4)).argmax(2)
    beyond = support * (_MIDDLE[near][..., None] + _LEAST_GAP <= _MIDDLE)
    outer = (beyond - _FAR_COST * _MIDDLE - _SKEW_COST * np.abs(_SLOPE - _SLOPE[near][..., None])).argmax(2)
    return near, outer, np.take_along_axis(beyond, outer[..., None], 2)[..., 0] > _LEAST_OUTER
