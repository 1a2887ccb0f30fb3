"""The measure stage for bundles. Their members share one source of each kind, so one search serves them all."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from card_tracker.features.bundles.body import Body
from card_tracker.features.bundles.sightings import summarise
from card_tracker.features.sources import make_sources
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.base import Target
from card_tracker.targets.bundle import Bundle


class BundleSource:
    """`bundles` maps an index in the target library to its bundle."""

    def __init__(self, camera: Camera, bundles: dict[int, Bundle], settings: Settings, keys: Iterator[int]) -> None:
        targets: list[Target] = []
        self._bodies = []
        for index, bundle in bundles.items():
            kinds = []
            for member in bundle.members:
                # Plain cards of one size are one target: no source could tell them apart.
                target = replace(member.target, name="card") if member.is_plain else member.target
                if not member.is_plain or target not in targets:
                    targets.append(target)
                kinds.append(targets.index(target) if member.is_plain else len(targets) - 1)
            self._bodies.append(Body(index, bundle, kinds, settings.coast_time, keys))
        self._sources = make_sources(camera, dict(enumerate(targets)), settings, keys)

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        members = Tracks.join(predicted.stamp, [body.expect(predicted) for body in self._bodies])
        parts = [part for source in self._sources for part in source.measure(image, members)]
        sightings = summarise(Features.join(predicted.stamp, parts), members)
        free = np.ones(len(sightings.labels), bool)
        return [row for body in self._bodies if (row := body.gather(sightings, free))]
