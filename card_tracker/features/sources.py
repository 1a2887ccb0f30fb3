"""What detects and measures each kind of target."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from card_tracker.features.cards.source import CardSource
from card_tracker.features.fiducials.source import FiducialSource
from card_tracker.features.leds.beacons import BeaconSource
from card_tracker.features.leds.source import LedSource
from card_tracker.features.meshes.source import MeshSource
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.base import Target
from card_tracker.targets.beacons import Beacons
from card_tracker.targets.card import Card
from card_tracker.targets.fiducial import Fiducial
from card_tracker.targets.leds import Leds
from card_tracker.targets.mesh import Mesh


class Source(Protocol):
    """Detects and measures the targets of one kind."""

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]: ...


Makers = Mapping[type[Target], Callable[[Camera, dict[int, Any], Settings, Iterator[int]], Source]]
SOURCES: Makers = {Card: CardSource, Fiducial: FiducialSource, Mesh: MeshSource, Leds: LedSource, Beacons: BeaconSource}


def make_sources(
    camera: Camera, targets: dict[int, Target], settings: Settings, keys: Iterator[int], makers: Makers = SOURCES
) -> list[Source]:
    """A source for each kind among the targets, which are given by their index in the library."""
    groups = {kind: {index: target for index, target in targets.items() if type(target) is kind} for kind in makers}
    return [makers[kind](camera, own, settings, keys) for kind, own in groups.items() if own]
