"""Lays a learned face over a view of a card: the same place, the same bend and the same blur."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np
from numpy import fft

from card_tracker.features.image.filters import Detail, encoded, grey, interior, local, slope, slopes, smooth

# Lengths are shares of the card's longer side, so 0.01 is about a millimetre of a bank card.
MARGIN = 0.03  # left out along the sides, where the background blurs in
_DETAIL = 0.06  # print is what is finer than this; shading and glare are coarser
_GAIN_WIDTH = 0.12  # over which the print's contrast is taken to be even
_SMOOTHING = 0.7  # texels, of both pictures: below that is aliasing and the camera's sharpening
_GAIN_PRIOR = 0.05  # weight of the whole face's gain in each place's, as a share of the mean energy
_MOST_STEPS, _SETTLED = 6, 0.2  # texels
_LONGEST_STEP = 1.5  # texels, and square texels of blur; gradients say nothing further away
_MOST_BLUR = 25.0  # square texels
_OUTLIER = 3.0  # times the rms misfit around a texel at which it counts a quarter
_DAMPING = 1e-3  # as a share of the information on the shift
_MOST_TINT = 2.0  # of one channel against another; more is flare in a channel that the card hardly reflects
_TERMS = 6  # of a quadratic in x and y, which holds a small change of perspective, a bent card and most of a lens
_FITTED = np.s_[::2, ::2]  # neighbouring texels say the same


@dataclass(frozen=True, eq=False)
class Overlay:
    """Two pictures that can be compared texel by texel. They are encoded, and the face is warped onto the view."""

    face: np.ndarray  # BGR
    laid: np.ndarray  # the same in grey
    seen: np.ndarray  # the view in grey
    sharp: np.ndarray  # the face in grey, without the view's blur
    corners: np.ndarray  # (4,) where the face's lie, with the view's own at 1 + 1j and so on
    detail: Detail


def register(face: np.ndarray, view: np.ndarray) -> Overlay:
    """Gauss-Newton steps on a smooth warp and a blur. Both pictures are BGR light, of one size."""
    detail, texels, terms = _frame(*view.shape[:2])
    warp, blur = np.zeros((2, _TERMS), np.float32), np.zeros((2, 2))
    face, view = smooth(_relit(face, view), _SMOOTHING), smooth(grey(view), _SMOOTHING)
    plain, places = grey(face), texels
    for _ in range(_MOST_STEPS):
        laid, seen = encoded(_blurred(_warped(plain, places), blur)), encoded(_blurred(view, -blur))
        move, spread, information = _step(detail(laid), detail(seen))
        size = max(np.abs(move).max(), np.abs(spread).max() / (1 + np.abs(blur).max()))
        share = 1 / max(size / _LONGEST_STEP, 1)
        warp, blur = warp + (share * move).astype(np.float32), (blur + share * spread).clip(-_MOST_BLUR, _MOST_BLUR)
        places = texels - (warp @ terms.reshape(_TERMS, -1)).reshape(texels.shape)
        if size < _SETTLED:
            break
    face = _warped(face, places)
    laid = _blurred(face, blur)
    flat = _flattened(warp, information, view.shape[0] / view.shape[1])
    across, down = (flat @ terms[:, [0, 0, -1, -1], [0, -1, -1, 0]]) * 2 / np.array(view.shape)[::-1, None]
    corners = np.array([-1 + 1j, 1 + 1j, 1 - 1j, -1 - 1j]) + across - 1j * down
    seen = encoded(_blurred(view, -blur))
    return Overlay(encoded(laid), encoded(grey(laid)), seen, encoded(grey(face)), corners, detail)


def local_gain(expected: np.ndarray, found: np.ndarray) -> np.ndarray:
    """By how much the print's contrast is greater in `found`, around each texel."""
    product, energy, width = expected * found, expected * expected, _GAIN_WIDTH * max(found.shape)
    prior = np.float32(_GAIN_PRIOR)
    gain = (local(product, width) + prior * product.mean()) / (local(energy, width) + prior * energy.mean() + 1e-12)
    return np.maximum(gain, 0)


@lru_cache(maxsize=32)
def _frame(height: int, width: int) -> tuple[Detail, np.ndarray, np.ndarray]:
    """For pictures of one size: their filter, each texel's x and y, and the terms of the warp there."""
    length = max(width, height)
    texels = np.indices((height, width), np.float32)[::-1].copy()
    x, y = texels / np.array([[[width - 1]], [[height - 1]]], np.float32) * 2 - 1
    detail = Detail(interior((height, width), MARGIN * length), _DETAIL * length)
    return detail, texels, np.array([np.ones_like(x), x, y, x * x - 1, x * y, y * y - 1])


def _step(expected: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The changes of warp (2, terms) and of the covariance of blur (2, 2) to make, and the information on the warp."""
    detail, _, terms = _frame(*found.shape)
    dx, dy = slopes(expected)
    curves = np.array([slope(dx, 0)[_FITTED] / 2, slope(dy, 1)[_FITTED] / 2, slope(dx, 1)[_FITTED]])
    expected, found, dx, dy, terms = expected[_FITTED], found[_FITTED], dx[_FITTED], dy[_FITTED], terms[:, ::2, ::2]
    gain = local_gain(expected, found)
    misfit = found - gain * expected
    squares = local(misfit * misfit, 3)
    root = detail.inner[_FITTED] / (1 + squares / np.float32(_OUTLIER**2 * squares.mean() + 1e-12))
    rows = (np.concatenate([-dx * terms, -dy * terms, curves]) * (gain * root)).reshape(2 * _TERMS + 3, -1)
    normal = (rows @ rows.T).astype(float)
    ridge = _DAMPING * (normal[0, 0] + normal[_TERMS, _TERMS]) + 1e-12
    normal += ridge * np.eye(len(rows))
    change = np.linalg.solve(normal, rows @ (misfit * root).ravel())
    return change[:-3].reshape(2, _TERMS), change[[-3, -1, -1, -2]].reshape(2, 2), normal[:-3, :-3]


def _flattened(warp: np.ndarray, information: np.ndarray, aspect: float) -> np.ndarray:
    """The nearest warp that a flat card can give. Far from the print, as at a corner, a bend is only a guess."""
    terms = np.eye(2 * _TERMS)
    tilts = terms[[3, 4]] + aspect * terms[[_TERMS + 4, _TERMS + 5]]
    basis = np.vstack([terms[:3], terms[_TERMS : _TERMS + 3], tilts])
    weighted = basis @ information
    return (np.linalg.solve(weighted @ basis.T, weighted @ warp.ravel()) @ basis).reshape(warp.shape)


def _relit(face: np.ndarray, view: np.ndarray) -> np.ndarray:
    """The face under a lamp of the view's colour, since that decides how light each of its inks looks."""
    known, seen = (np.array(cv2.mean(picture)[:3]) + 1e-6 for picture in (face, view))
    if min(np.ptp(known) / known[0], np.ptp(seen) / seen[0]) < 1e-3:  # a grey camera says nothing of the lamp
        return face
    lamp = seen / known
    return cv2.transform(face, np.diag((lamp / np.median(lamp)).clip(1 / _MOST_TINT, _MOST_TINT)))


def _warped(picture: np.ndarray, places: np.ndarray) -> np.ndarray:
    return cv2.remap(picture, places[0], places[1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _blurred(picture: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """Blurred by the positive part of a covariance: evenly as by a lens, and along its longer axis as by motion."""
    variances, axes = np.linalg.eigh(blur)
    if variances[1] < 0.02:
        return picture
    even, (x, y) = max(variances[0], 0), axes[:, 1]
    size = 2 * int(2.5 * variances[1] ** 0.5 + 1) + 1
    u = 2 * np.pi * fft.fftfreq(size)
    # In frequency, a kernel narrower than a texel still has the variance that is asked for.
    curve, ramp = 2 - 2 * np.cos(u), np.sin(u)
    along = np.abs(x * x * curve + y * y * curve[:, None] + 2 * x * y * ramp * ramp[:, None])
    response = np.exp(-even * (curve + curve[:, None]) / 2) * np.sinc(
        np.sqrt(3 * (variances[1] - even) * along) / np.pi
    )
    kernel = fft.fftshift(fft.ifft2(response).real).astype(np.float32)
    return cv2.filter2D(picture, -1, kernel, borderType=cv2.BORDER_REFLECT)
