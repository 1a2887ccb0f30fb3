"""The measure stage: one image and the predicted tracks in, constraints out."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from itertools import count

import numpy as np

from card_tracker.errors import InputError
from card_tracker.features.bundles.source import BundleSource
from card_tracker.features.sources import SOURCES, Makers, Source, make_sources
from card_tracker.features.window import as_bgr
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.base import Target
from card_tracker.targets.bundle import Bundle
from card_tracker.timing import is_rewound, is_stale

_SOURCES: Makers = {**SOURCES, Bundle: BundleSource}
_SMALLEST_IMAGE = 32  # pixels a side


class FeatureExtractor:
    """Keeps what the targets look like. Where they are is the estimator's to say, but it may lag or be absent."""

    def __init__(self, camera: Camera, targets: Sequence[Target], settings: Settings) -> None:
        self._camera, self._targets, self._settings = camera, targets, settings
        self._keys = count(secrets.randbits(31))  # so that an estimator never takes a restarted stage's for the old
        self._stamp = -np.inf
        self._sources = self._fresh_sources()

    def measure(self, image: np.ndarray, predicted: Tracks) -> Features:
        """Measure an image that was taken at `predicted.stamp`."""
        image, stamp = self._checked(image), predicted.stamp
        if is_stale(stamp, self._stamp) or min(image.shape[:2]) < _SMALLEST_IMAGE:
            return Features.empty(stamp)
        if is_rewound(stamp, self._stamp):
            self._sources = self._fresh_sources()
        self._stamp = stamp
        return Features.join(stamp, [part for source in self._sources for part in source.measure(image, predicted)])

    def announce(self, name: str, led: int, stamp: float) -> None:
        """Pass on what a controller says: from `stamp` on, this LED of the named target is lit."""
        if not any(source.announce(name, led, stamp) for source in self._sources if hasattr(source, "announce")):
            raise InputError(f"'{name}' takes no announcements. Name a target of type beacons that has no schedule.")

    def _fresh_sources(self) -> list[Source]:
        return make_sources(self._camera, dict(enumerate(self._targets)), self._settings, self._keys, _SOURCES)

    def _checked(self, image: np.ndarray) -> np.ndarray:
        """The image as BGR."""
        if not isinstance(image, np.ndarray):
            raise InputError(f"The image is {type(image).__name__}, not an array. Check that the frame was read.")
        if image.dtype != np.uint8 or image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,)):
            raise InputError(f"The image is {image.dtype} of shape {image.shape}. Give BGR or grey uint8.")
        if image.shape[:2] != (self._camera.height, self._camera.width):
            raise InputError(
                f"The image is {image.shape[1]}x{image.shape[0]}, but the calibration is for "
                f"{self._camera.width}x{self._camera.height}. Set the camera to that size, or calibrate at this one."
            )
        return as_bgr(image)
