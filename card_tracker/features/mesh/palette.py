"""The colours that an object has been seen to have, wherever on it they were."""

from __future__ import annotations

import numpy as np

from card_tracker.features.image.window import is_framed, sample
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.rays import Caster
from card_tracker.geometry.camera import lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.targets.shape import Shape

_BINS = 12  # of brightness and of each colour difference
_BLACK = 8.0  # grey levels added to each channel, so that the hue of noise counts for little
_TURNS = np.arange(160)
_DISC = 1.4 * np.sqrt((_TURNS + 0.5) / len(_TURNS)) * np.exp(2.39996j * _TURNS)  # radii; even, by the golden angle
_APART = np.arange(_BINS) - np.arange(_BINS)[:, None]
_SHADES, _TINTS = (
    np.exp(-((_APART / sigma) ** 2) / 2) for sigma in (1.5, 0.5)
)  # bins that light and noise spread over
_GREY = 0.9  # share of the colours that are within a bin of neutral, for an object that has no colour
_SPARSE = 8  # pixels between those that stand for a whole image
_RARE = 0.001  # share of the object's colours, below which one is not its own


def inner_rays(shape: Shape, pose: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Rays that are spread evenly over a shape, given where some points of its edges are."""
    edges = rays_of(places)
    rays = edges.mean() + np.abs(edges - edges.mean()).mean() * _DISC
    return rays[Caster(shape, pose).cast(rays)[0] > 0]


class Palette:
    """False until it has any."""

    def __init__(self) -> None:
        self._sides = np.zeros((0, _BINS**3), np.float32)  # each view's share of each bin

    def __bool__(self) -> bool:
        return bool(len(self._sides))

    @property
    def is_grey(self) -> bool:
        neutral = slice(_BINS // 2 - 1, _BINS // 2 + 2)
        return bool(self._sides.reshape(-1, *[_BINS] * 3)[..., neutral, neutral].sum() > _GREY * len(self._sides))

    def add(self, image: np.ndarray, shape: Shape, projection: Projection) -> None:
        if (seen := _histogram(image, shape, projection)).any():
            self._sides = np.vstack([self._sides, seen])

    def match(self, image: np.ndarray, shape: Shape, projection: Projection) -> float:
        """From 0 to 1, how well the colours inside a projection match those of some view.

        That is Bhattacharyya's coefficient, but less if they are more like the room's than that view's were.
        """
        seen, odds = _histogram(image, shape, projection), self._odds(_bins(image[::_SPARSE, ::_SPARSE]))
        matches = np.sqrt(self._sides * seen).sum(1)
        return float(min(matches.max(), seen @ odds / (self._sides[matches.argmax()] @ odds)))

    def likeness(self, picture: np.ndarray) -> np.ndarray:
        """From 0 to 1, how much more common each pixel's colour is on the object than in the picture."""
        return self._odds(bins := _bins(picture))[bins]

    def _odds(self, bins: np.ndarray) -> np.ndarray:
        own, other = self._sides.max(0), np.bincount(bins.ravel(), minlength=_BINS**3) / bins.size
        return (own / (own + other / 2 + _RARE)).astype(np.float32)


def _histogram(image: np.ndarray, shape: Shape, projection: Projection) -> np.ndarray:
    pixels = lens_of(projection.camera).pixels(inner_rays(shape, projection.pose, projection.places))
    if not len(pixels := pixels[is_framed(projection.camera, pixels)]):
        return np.zeros(_BINS**3, np.float32)
    counts = np.bincount(_bins(sample(image, pixels[None])).ravel(), minlength=_BINS**3).reshape(_BINS, -1)
    counts = _TINTS @ (_SHADES @ counts).reshape(_BINS, _BINS, _BINS) @ _TINTS
    return (counts.ravel() / counts.sum()).astype(np.float32)


def _bins(picture: np.ndarray) -> np.ndarray:
    """A bin for each BGR pixel, by its brightness and by its hue and saturation, which shade leaves alone."""
    blue, green, red = (picture[..., channel] + np.float32(_BLACK) for channel in range(3))
    total = blue + green + red
    blue, red = ((part / total * (2 * _BINS) - _BINS / 6 + 0.5).clip(0, _BINS - 1).astype(int) for part in (blue, red))
    return ((total * (_BINS / (3 * (256 + _BLACK)))).astype(int) * _BINS + blue) * _BINS + red
