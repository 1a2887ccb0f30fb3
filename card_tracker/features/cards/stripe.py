"""What a coarse grid of a card's face shows: a magnetic stripe, and print.

On an ID-1 card the rows are 1.6 mm apart. Stripes begin 3 to 6 mm from the edge, and are 8 to 13 mm wide.
"""

from __future__ import annotations

import numpy as np

_COLUMNS, _ROWS = np.linspace(-0.92, 0.92, 15), np.linspace(0.96, -0.96, 33)  # of the half sides
_STRIP, _STRIPE, _BELOW = slice(1, 3), slice(2, 11), slice(10, None)  # where each may be; the ground blurs into row 0
_NARROWEST = 4  # rows of a stripe that blur leaves dark
_COVERED = 4  # columns of a stripe that a finger or a highlight may brighten
_EDGE_ROWS = 4  # in which a stripe's inner edge rises, even when blurred
_LEAST_STRIP, _LEAST_EDGE = 0.3, 0.6  # of the stripe's contrast, for each of its edges to count in full
_NO_STRIP = 0.1  # of its contrast that a band with no outer edge keeps: no evidence, but it picks a way up
_BLACK = 8.0  # grey levels of flare and noise
_INK = (8.0, 0.1)  # the second difference that print makes: grey levels, plus a share of the face's brightness
_MARGIN = 3  # rows kept clear of the outline's blur


def grid(half: complex) -> np.ndarray:
    """The points (rows, columns) to sample on a card with this top right corner."""
    return _COLUMNS * half.real + 1j * _ROWS[:, None] * half.imag


def stripe(grey: np.ndarray) -> np.ndarray:
    """The contrast (n,), up to 1, of a dark band near the top (positive) or the bottom (negative) of each grid.

    A band must cross the whole face and have two edges, which a picture that darkens toward one side has not.
    """
    ordered = np.sort(np.array([grey, grey[:, ::-1]]), axis=-1)
    bright, usual = ordered[..., _STRIPE, -1 - _COVERED], ordered[..., len(_COLUMNS) // 2]
    band = np.lib.stride_tricks.sliding_window_view(bright, _NARROWEST, axis=-1).mean(-1).min(-1)
    below = np.sort(usual[..., _BELOW], axis=-1)
    face = below[..., below.shape[-1] // 2]
    contrast = np.maximum(face - band, 1e-3)
    rises = usual[..., _EDGE_ROWS:] - usual[..., :-_EDGE_ROWS]
    outer = (usual[..., _STRIP].max(-1) - band) / (_LEAST_STRIP * contrast)
    inner = rises[..., _NARROWEST : _STRIPE.stop].max(-1) / (_LEAST_EDGE * contrast)
    top, bottom = contrast / (face + _BLACK) * outer.clip(_NO_STRIP, 1) * inner.clip(0, 1) ** 2
    return top - bottom


def printed(grey: np.ndarray) -> np.ndarray:
    """The share (n,) of each grid that shows fine detail, as shading and shadows do not."""
    bends = np.abs(np.diff(grey[:, _MARGIN:-_MARGIN, 1:-1], 2, axis=1))
    return (bends > _INK[0] + _INK[1] * grey.mean((1, 2), keepdims=True)).mean((1, 2))
