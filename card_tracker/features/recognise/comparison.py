"""Whether a view shows a learned face.

Cards of one issuer are alike in all but a few characters, so overall likeness says nothing. A view is the face only if
no spot contradicts it, and if it is sharp and clear enough that other characters would have. Gradients across and down
are compared apart, since one line of text blurs into the same bar as any other.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.image.filters import Detail, encoded, energies, local, resized, slope, slopes
from card_tracker.features.recognise.cover import covered, steps
from card_tracker.features.recognise.registration import Overlay, local_gain

# Lengths are shares of the card's longer side.
_SPOT = 0.03  # about one character
_FINE = 0.04  # print is what is finer than this
_BEND = 0.12  # over which what is left of the warp and the blur is taken to be even
_GAIN_RANGE = 0.5, 2.0  # of a place's contrast over the face's, beyond what its brightness explains
_SLACK = 0.3  # share of a spot's print that the same card may miss by
_NOISE = 3.0  # times the median misfit, which noise alone stays under
_FAINT = 0.01  # share of the face's strong print below which marks are dirt, grain or a codec's
_ACROSS = 0.03  # share of an edge that aliasing and codecs turn along it
_SHADING = 0.06  # share of a broad change, such as dappled light, that shows as detail
_TINT = 0.06  # share of an edge in colour alone that another camera may show as one of lightness
_FOREIGN = 0.6  # misfit from which a place may be part of a cover
_PRINTLESS = 0.35  # share of its print below which a place may lie under one
_AMPLE = 4.0  # times the tolerance; print that shows better than that makes up for no other
_EDGE_WORTH = 0.1  # of a straight edge against a character, in how much of the print a cover hides
_HUE_SHRINK = 4  # texels to one at which colours are compared, since cameras and codecs smear them
_DARK = 0.3  # of the mean brightness, below which colour is mostly flare and noise
_FAINT_HUE = 0.005  # rms slope of log chroma that shade, glare and noise give
_BLACK_TINT = 0.2  # and the share of a change of lightness, since no camera's black is neutral
_LIMIT, _PER_USUAL, _MOST_LIMIT = 0.8, 1.5, 1.9  # of the worst spot: where all spots miss a little, one may miss more
_PER_DENSITY = 4.0  # and more so the more of the face is printed
_CRISP = 0.6  # share of the characters' contrast that blur leaves, below which others would differ less
_MOST_HIDDEN, _LEAST_SHOWN, _LEAST_HUES = 0.35, 1.3, 0.5


@dataclass(frozen=True)
class Agreement:
    misfit: float  # of the worst spot, where 1 is the most that the same card may show
    hidden: float  # share of the print that is covered
    shown: float  # how plainly the characters show, over noise and dirt
    hues: float  # cosine between the two pictures' changes of colour

    @property
    def is_telling(self) -> bool:
        """Another card would have been noticed."""
        return self.hidden < _MOST_HIDDEN and self.shown > _LEAST_SHOWN

    @property
    def is_match(self) -> bool:
        return self.misfit < 1 and self.hues > _LEAST_HUES and self.is_telling


def judge(overlay: Overlay, view: np.ndarray) -> Agreement:
    """`view` is the BGR light that the overlay was made from."""
    length, inner = max(view.shape[:2]), overlay.detail.inner
    detail, spot = Detail(overlay.detail.mask, _FINE * length), _SPOT * length
    found = detail(overlay.seen)
    gain, fitted, residual = _fit(overlay, detail, found)
    missed, printed, present = (energies(picture, inner, spot) for picture in (residual, fitted, found))
    total = printed.sum(0)
    brightness = local(overlay.seen, spot)
    noise = _median(missed.mean(0), inner) * np.maximum(brightness / _median(brightness, inner), 1)
    strong, broad = float((total * total).sum() / (total.sum() + 1e-12)), steps(overlay, gain, spot)
    floor = _NOISE * noise + _ACROSS * total + np.float32(_FAINT * strong + 1e-12)
    blue, green, red = cv2.split(overlay.face)
    tinted = (energies(detail(blue - green), inner, spot) + energies(detail(red - green), inner, spot)) * gain * gain
    leeway = _SHADING * broad + _TINT * np.maximum(tinted - 2 * printed, 0)
    misfit = (missed / (_SLACK * (printed + present) / 2 + leeway + floor)).max(0) * inner
    blotted = (broad > missed.sum(0)) | (present.sum(0) < _PRINTLESS * total)
    clear = ~covered((misfit > _FOREIGN) & blotted)
    # Characters have gradients both ways, as the edges of panels and stripes have not.
    sharp = energies(detail(overlay.sharp), inner, spot)
    characters, marks = sharp.min(0) ** 1.5, np.sqrt(sharp.min(0) + _EDGE_WORTH * sharp.max(0))
    kept = _mean(np.sqrt(printed.min(0) / (gain * gain * sharp.min(0) + 1e-12)).clip(0, 1), characters * clear)
    marked = marks >= _mean(marks, marks) / 2
    usual = _median(misfit, marked) * (1 + _PER_DENSITY * float(marked.mean()))
    limit = min(_LIMIT + _PER_USUAL * usual, _MOST_LIMIT) * min(kept + 1 - _CRISP, 1)
    return Agreement(
        float((misfit * clear).max()) / limit,
        _mean(~clear, marks),
        _mean(np.minimum(printed.min(0) / floor, _AMPLE) * clear, characters),
        _hues(overlay.face, view, clear * inner),
    )


def _fit(overlay: Overlay, detail: Detail, found: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The local gain, the face's detail as this light and camera would show it, and what that leaves of the view's."""
    laid, length = overlay.laid, max(found.shape)
    expected, spot = detail(laid), _SPOT * length
    overall = max(float((expected * found).sum() / ((expected * expected).sum() + 1e-12)), 1e-3)
    misses, power = local((found - overall * expected) ** 2, spot), local((overall * expected) ** 2, spot)
    trust = (1 + misses / (power + np.float32(0.1 * power.mean() + 1e-12))) ** -2

    # Shade lowers the contrast with the brightness, and glare lowers it as it brightens. Missing print does neither.
    shade = overlay.detail.level(overlay.seen) / (overlay.detail.level(laid) + np.float32(1e-3)) + np.float32(1e-3)
    shade /= _median(shade, detail.mask)
    least = np.minimum(shade, 1 / (shade * shade))
    gain = local_gain(expected * trust, found * trust)
    gain = np.clip(gain, _GAIN_RANGE[0] * overall * least, _GAIN_RANGE[1] * overall / least)

    # One tone curve, sharpening and response to colour for the whole face.
    tone = (laid - laid.mean()) / (laid.std() + np.float32(1e-6))
    blue, green, red = cv2.split(overlay.face)
    others = tone * tone, tone * tone * tone, cv2.Laplacian(laid, -1), blue - green, red - green
    basis = (np.array([expected, *map(detail, others)]) * gain).reshape(len(others) + 1, -1)
    residual = found - gain * expected
    misses = local(residual * residual, spot)
    weighted = basis * (trust / (1 + misses / np.float32(4 * misses.mean() + 1e-12)) ** 2).ravel()
    normal = (weighted @ basis.T).astype(float)
    terms = np.linalg.solve(normal + np.diag(0.01 * normal.diagonal() + 1e-12), weighted @ residual.ravel())
    fitted = gain * expected + (terms.astype(np.float32) @ basis).reshape(found.shape)

    residual = found - fitted
    dx, dy = slopes(fitted) * detail.mask
    for term in (dx, dy, slope(dx, 0), slope(dy, 1)):
        energy = term * term * trust
        prior = np.float32(0.2 * energy.mean() + 1e-12)
        residual -= term * local(term * trust * residual, _BEND * length) / (local(energy, _BEND * length) + prior)
    return gain, fitted, residual


def _hues(face: np.ndarray, view: np.ndarray, clear: np.ndarray) -> float:
    """A lamp's colour scales each channel, and a camera scales the chroma. Faint colour, or none, says nothing."""
    height, width = (side // _HUE_SHRINK for side in clear.shape)
    used = cv2.erode(resized(clear, (width, height)), np.ones((3, 3), np.uint8))[..., None]
    edges, faint = [], _FAINT_HUE**2 * used.size * 6
    for picture in (resized(face, (width, height)), encoded(resized(view, (width, height)))):
        logs = np.log(picture / picture.mean((0, 1)) + np.float32(_DARK))
        changes = slopes(logs) * used
        lightness = changes.mean(3, keepdims=True)
        edges.append((changes - lightness).ravel())
        faint += _BLACK_TINT**2 * float((lightness * lightness).sum())
    known, seen = edges
    return float((known @ seen + faint) / (np.linalg.norm(known) * np.linalg.norm(seen) + faint))


def _median(picture: np.ndarray, where: np.ndarray) -> float:
    values = picture[::2, ::2][where[::2, ::2] > 0]
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) + 1e-20 if len(values) else 1e-20


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float((values * weights).sum() / (weights.sum() + 1e-20))
