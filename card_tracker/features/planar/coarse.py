"""The coarse search: finds a plane far from its prediction, by how it looked when it was last seen.

Normalised cross-correlation over a window gives the shift, and robust Lucas-Kanade steps the other affine terms.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from card_tracker.features.image.window import LUMA, halve, sample
from card_tracker.features.planar.rectangle import flow, retract
from card_tracker.geometry import planar
from card_tracker.geometry.lens import Lens
from card_tracker.native import compiled

_MOST_REACH = 2.5  # plane units
_LEAST_CORRELATION = 0.35
_TURN = np.radians(13.0)  # tried each way when the reach is over a plane unit; correlation bears half of it
_REMOTE_COST = 0.1  # correlation forfeited at the full reach, so that a twin does not win a tie
_STEPS = 4
_LONGEST_STEP = 0.08  # plane units; about two texels, beyond which gradients say nothing
# As shares of the information on the shift. The predicted shape is seldom far off, and along a stripe or a blur
# nothing but the sliding background would say how to stretch it.
_DAMPING = np.diag([1e-4] * 2 + [0.08] * 4 + [0, 0])
_KNOTS = 9


class Reference(NamedTuple):
    picture: np.ndarray  # float32 grey levels, about 50 texels long and centred on the plane's origin
    texel: complex  # plane units along its columns and rows
    margin: int  # texels around it that may show the background


def coarse_search(
    image: np.ndarray, lens: Lens, reference: Reference, homography: np.ndarray, reach: float
) -> np.ndarray | None:
    """The homography at which the reference best matches the image, within `reach` plane units of the given one."""
    wanted, (height, width) = _smooth(reference.picture), reference.picture.shape
    units_from_texels, moves, trust = _layout(width, height, reference.texel, reference.margin)
    texels_from_units = np.linalg.inv(units_from_texels)
    pad = 2 * int(min(reach, _MOST_REACH) / reference.texel.real / 2 + 2)
    scene = _rectify(image, lens, homography @ units_from_texels, width + 2 * pad, height + 2 * pad, pad)

    best, start, coarse = _LEAST_CORRELATION, None, halve(scene)
    away = _REMOTE_COST * np.linspace(-1, 1, pad + 1, dtype=np.float32) ** 2
    for angle in (0.0, -_TURN, _TURN)[: 3 if reach > 1 else 1]:
        turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
        pattern = _warp(wanted, texels_from_units @ turn.T @ units_from_texels, wanted.shape) if angle else wanted
        _, score, _, (x, y) = cv2.minMaxLoc(_correlation(coarse, halve(pattern)) - away - away[:, None])
        if score > best:
            best, start = score, turn
            start[:2, 2] = reference.texel.real * (2 * x - pad), reference.texel.imag * (2 * y - pad)
    if start is None:
        return None
    texels_from_units[:2, 2] += pad
    return homography @ _refine(scene, texels_from_units, units_from_texels, wanted, moves, trust, start)


@lru_cache(maxsize=64)
def _layout(width: int, height: int, texel: complex, margin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For references of one size: where their texels lie, how the affine terms move them, and their weights."""
    x, y = texel.real, texel.imag
    units_from_texels = np.array([[x, 0, -x * (width - 1) / 2], [0, y, -y * (height - 1) / 2], [0, 0, 1]])
    moves = flow(planar.warp(units_from_texels, (np.arange(width) + 1j * np.arange(height)[:, None]).ravel())).T[:6]
    # The background slides past the plane, so the margin only steadies one that has no print.
    trust = np.pad(np.ones((height - 2 * margin, width - 2 * margin), np.float32), margin, constant_values=0.1)
    return units_from_texels, np.array([moves.real / x, moves.imag / y], np.float32), trust


def _rectify(
    image: np.ndarray, lens: Lens, rays_from_texels: np.ndarray, width: int, height: int, pad: int
) -> np.ndarray:
    """The predicted face and `pad` texels around it, in grey."""
    # Resizing pads the outer half cell with constants, so the knots overshoot by that much.
    zoom = -(-2 * max(width, height) // (_KNOTS - 1)) // 2 * 2 + 2
    ticks = np.arange(_KNOTS) * zoom / 2 - pad - 0.5
    knots = lens.pixels(planar.warp(rays_from_texels, (ticks + 1j * ticks[:, None]).ravel()))
    return _smooth(_stretched(image, knots.reshape(_KNOTS, _KNOTS), zoom, width, height))


@compiled
def _refine(
    scene: np.ndarray,
    scene_from_units: np.ndarray,
    units_from_texels: np.ndarray,
    wanted: np.ndarray,
    moves: np.ndarray,
    trust: np.ndarray,
    move: np.ndarray,
    damping: np.ndarray = _DAMPING,
    steps: int = _STEPS,
    longest: float = _LONGEST_STEP,
) -> np.ndarray:
    dx, dy = (cv2.Sobel(wanted, -1, *order, ksize=1, scale=0.5).ravel() for order in ((1, 0), (0, 1)))
    level = wanted.ravel() - wanted.mean()
    rows = np.vstack([dx * moves[0] + dy * moves[1], level, np.ones_like(level), level])
    weight = trust = trust.ravel()
    for _ in range(steps):
        rows[-1] = _warp(scene, scene_from_units @ move @ units_from_texels, wanted.shape).ravel()
        normal = ((rows[:-1] * weight) @ rows.T).astype(float)
        terms = np.linalg.solve(
            normal[:, :-1] + damping * (normal[0, 0] + normal[1, 1]) + 1e-6 * np.eye(8), normal[:, -1]
        )
        if terms[6] <= 0:
            break
        change = np.append(terms[:6] / -terms[6], (0, 0))
        move = move @ retract(change * min(1.0, longest / (np.abs(change).max() + 1e-9)))
        squares = (rows[-1] - terms.astype(np.float32) @ rows[:-1]) ** 2
        weight = trust / (1 + squares * (weight.sum() / (2 * (weight @ squares) + 1e-6)))
    return move


def _warp(picture: np.ndarray, picture_from_texels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(picture, picture_from_texels[:2], shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)


@compiled
def _stretched(
    image: np.ndarray, knots: np.ndarray, zoom: int, width: int, height: int, luma: np.ndarray = LUMA
) -> np.ndarray:
    """Grey texels of 2 x 2 samples each, from a mesh of pixel positions that are `zoom` samples apart."""
    mesh = knots.astype(np.complex64).view(np.float32).reshape(*knots.shape, 2)
    pairs = cv2.resize(mesh, None, fx=zoom, fy=zoom)[zoom // 2 :, zoom // 2 :][: 2 * height, : 2 * width]
    colour = sample(image, np.ascontiguousarray(pairs).view(np.complex64)[..., 0])
    return halve(cv2.transform(colour.astype(np.float32), luma[None]))


def _smooth(picture: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(picture, (3, 3), 0)


@compiled
def _correlation(scene: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    return cv2.matchTemplate(scene, pattern, cv2.TM_CCOEFF_NORMED)
