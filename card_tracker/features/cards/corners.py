"""What happens where an outline's sides meet. A card's turn in an arc of one colour, and a room's cross or meet."""

from __future__ import annotations

import numpy as np

from card_tracker.features.cards.outline import Fitter, Outline, probes
from card_tracker.features.cards.shape import Shape, image_lines
from card_tracker.features.edges import CHANNELS

_FAN = np.radians([-24.0, 0.0, 24.0])  # probes across each arc, about its middle
_FAN_WEIGHTS = np.array([0.25, 0.5, 0.25])  # they share most of their errors, so together they count as one
_TAPS = np.linspace(-1, 1, 13, dtype=np.float32)
_REACH_BLURS, _REACH_DEPTHS = 2.6, 1.3  # a probe spans the blurred edge, and the place where a sharp corner would be
_RADII = np.array([0.75, 1.0, 1.3, 1.65])  # of the stated radius: cards wear, and few people measure it
_RADIUS_ODDS = np.log([0.06, 0.6, 0.18, 0.16])
_BLUNT_RADIUS = 0.015  # card units; no cut corner stays sharp
_BLUNT_RADII = np.array([2.0, 0.0, 0.7, 1.3])  # of that, as likely as `_RADII`, for a card with no radius
_BLUR_DEPTH = 0.6  # blurs by which blur alone rounds a sharp corner
_ARC_ERROR, _SHARP_ERROR = (0.25, 0.12), (0.35, 0.15)  # sigmas of a depth: in blurs, and in the arc's depths
_HIDDEN = 0.1  # share of a card's corners that show no arc
_SHARP = 0.5  # share of other outlines' corners that are sharp; the rest have an edge anywhere
_WORST_CORNER = -0.7  # log odds; one corner may well be under a thumb
_OTHER_COLOUR = 0.35  # of the contrast: the change of colour from side to arc that halves the evidence
_SCATTER = 0.45  # of the reach: the spread of slopes at which a probe shows no single edge
_BEYOND = np.array([0.12, 0.22, 0.32])  # of the shorter half side, past a corner
_ON_LINE = (0.7, 0.9)  # blurs: the most offset and sigma of an edge that continues a side
_LEAST_POWER = 0.1  # and its squared contrast, over the side's
_DARKEST = 0.003  # light below which noise hides colour
_HUE_GAIN = np.array([1.0, 1.5, 1.5], np.float32)  # unlike brightness, hue does not change with shading
_FAINTEST = 1e-4  # squared contrast of `perceived` colours that noise alone gives


def perceived(colour: np.ndarray) -> np.ndarray:
    """Linear luminance and colour differences (..., 3), on a scale where noise is about even."""
    return colour * _HUE_GAIN / np.sqrt(np.maximum(colour[..., :1], 0) + _DARKEST)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


class Corners:
    def __init__(self, fitter: Fitter, shape: Shape, focal: float) -> None:
        self._fitter, self._focal = fitter, focal
        corners = shape.corners[:, None]
        diagonals = np.sign(corners.real) + 1j * np.sign(corners.imag)
        normals = diagonals / np.sqrt(2) * np.exp(1j * _FAN)
        radius, radii = (shape.radius, _RADII) if shape.radius > _BLUNT_RADIUS else (_BLUNT_RADIUS, _BLUNT_RADII)
        self._arcs = probes(corners + radius * (normals - diagonals), normals)
        self._stated, self._likely = radius * _arc_depths(np.ones(1)), radius * _arc_depths(radii)[:, None, None]
        onward = np.roll(corners, -1, axis=0)
        headings = (onward - corners) / np.abs(onward - corners)
        beyond = headings * _BEYOND * min(shape.half.real, shape.half.imag)
        past = np.array([corners - beyond, onward + beyond])
        self._extensions = probes(past, np.broadcast_to(1j * headings, past.shape))
        starts = np.searchsorted(fitter.side, np.arange(5))
        self._ends = np.concatenate([starts[:-1], starts[1:] - 1]).repeat(len(_BEYOND))
        self._neighbours = np.array([starts[:-1], starts[:-1] - 1])  # the samples after and before each corner

    def roundness(self, image: np.ndarray, light: np.ndarray, outline: Outline) -> np.ndarray:
        """The log odds (n,) that the corners are a card's, rather than sharp or a chance meeting of lines."""
        fan = (len(outline.blur), 4, len(_FAN))
        blur = np.sqrt((outline.blur**2 + outline.blur[:, [3, 0, 1, 2]] ** 2) / 2)[..., None]
        ray, line, across = image_lines(outline.homography, *self._arcs, self._focal)
        across = across.reshape(fan)
        arc = self._stated * across
        deepest = arc[..., 1:2]
        reach = np.maximum(_REACH_BLURS * blur, _REACH_DEPTHS * deepest)
        steps = reach.repeat(len(_FAN), 2).reshape(ray.shape)
        profiles, visible = self._fitter.profiles(image, light, ray, line, steps, _TAPS)
        profiles = (profiles.reshape(-1, 3) @ CHANNELS).reshape(len(_TAPS), *fan, 3)
        offset, scatter = _steepest(profiles)
        depth = arc - offset * reach
        belief = self._continuity(outline, profiles) / (1 + (scatter / _SCATTER) ** 6)

        anywhere = 1 / (2 * reach)
        blunted = _BLUR_DEPTH * blur / (1 + deepest / blur * (_FAN != 0))
        sharp = _bell(depth - blunted, np.hypot(_SHARP_ERROR[0] * blur, _SHARP_ERROR[1] * deepest))
        expected = np.hypot(self._likely * across, blunted)
        rounded = _bell(depth - expected, np.hypot(_ARC_ERROR[0] * blur, _ARC_ERROR[1] * deepest))
        card = (1 - _HIDDEN) * belief * rounded + _HIDDEN * anywhere
        other = _SHARP * sharp + (1 - _SHARP) * anywhere
        odds = (np.log(card / other) * visible.reshape(fan)) @ _FAN_WEIGHTS
        forgiven = np.maximum(_WORST_CORNER - odds.min(2), 0)
        return np.logaddexp.reduce(odds.sum(2) + forgiven + _RADIUS_ODDS[:, None], axis=0)

    def running_on(self, image: np.ndarray, light: np.ndarray, outline: Outline) -> np.ndarray:
        """At how many of their eight ends (n,) the sides' edges carry on past the corner."""
        blur = outline.blur[:, self._fitter.side[self._ends]]
        found, _, visible = self._fitter.locate(image, light, outline.homography, self._extensions, blur)
        own = outline.contrast[:, self._ends]
        carries = visible & (np.abs(found.offset) < _ON_LINE[0]) & (found.sigma < _ON_LINE[1])
        carries &= dot(found.contrast, found.contrast) > _LEAST_POWER * dot(own, own)
        return (2 * carries.reshape(-1, 8, len(_BEYOND)).sum(2) > len(_BEYOND)).sum(1)

    def _continuity(self, outline: Outline, profiles: np.ndarray) -> np.ndarray:
        """From 0 to 1, how well the colours across each arc match those across a side next to it."""
        inside = perceived(profiles[0])
        contrast = perceived(profiles[-1]) - inside
        near = outline.inside[:, self._neighbours, None].swapaxes(0, 1)
        side = perceived(near)
        side_contrast = perceived(near + outline.contrast[:, self._neighbours, None].swapaxes(0, 1)) - side
        power = dot(contrast, contrast) + _FAINTEST
        change = dot(inside - side, inside - side).min(0) / power
        alike = (2 * dot(contrast, side_contrast) / (power + dot(side_contrast, side_contrast))).max(0)
        return (2 * alike).clip(0, 1) / (1 + change / _OTHER_COLOUR**2)


def _arc_depths(radii: np.ndarray) -> np.ndarray:
    """How far inside a sharp corner each probe meets arcs of other radii, (radii, probes), all in stated radii."""
    shift = np.sqrt(2) * (radii[:, None] - 1)  # of the arc's centre, inward along the diagonal
    reached = np.sqrt(np.maximum(radii[:, None] ** 2 - (shift * np.sin(_FAN)) ** 2, 0)) - shift * np.cos(_FAN)
    return np.maximum(1 / np.cos(np.pi / 4 - np.abs(_FAN)) - reached, 0)


def _steepest(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where along `_TAPS` colour changes fastest, and the spread of that place. This needs no guess at the blur."""
    slopes = profiles[2:] - profiles[:-2]
    weights = np.moveaxis(dot(slopes, slopes).astype(float) ** 2 + 1e-20, 0, -1)
    total = weights.sum(-1)
    place = weights @ _TAPS[1:-1] / total
    return place, np.sqrt(np.abs(weights @ _TAPS[1:-1] ** 2 / total - place * place))


def _bell(distance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (distance / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)
