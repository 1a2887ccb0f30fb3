"""What was seen of the members in one frame, each reduced to a pose and four points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.constraints import fit_pose
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import Features, Tracks

Label = tuple[int, int]  # a key and an epoch
_WAYS = np.exp(0.5j * np.pi * np.arange(4) + 0.4j)  # in the image; aslant, so that an upright side gives no tie


@dataclass(frozen=True, eq=False)
class Sightings:
    """One row each, as in `features`."""

    features: Features
    labels: list[Label]
    pose: np.ndarray  # (n, 4, 4) fitted to its own constraints alone
    points: np.ndarray  # (n, 4, 3) the outermost that were seen, in its own frame
    rays: np.ndarray  # (n, 4) of those
    depth: np.ndarray  # (n,) metres


def summarise(features: Features, predicted: Tracks) -> Sightings:
    """`predicted` is what the refiners were given: it has the pose of each row that comes with none."""
    labels, known = features.labels, dict(zip(predicted.labels, predicted.pose, strict=True))
    if not labels:
        return Sightings(features, labels, features.start, np.zeros((0, 4, 3)), np.zeros((0, 4), complex), np.zeros(0))
    pose = np.array([own if own[3, 3] else known[label] for label, own in zip(labels, features.start, strict=True)])
    pose = fit_pose(pose, features.point, features.line * features.weight[..., None], steps=2)[0]
    seen = se3.transform(pose, features.point)
    outward = np.where(features.weight[:, None] > 0, (rays_of(seen)[:, None] * _WAYS[:, None]).real, -np.inf)
    outermost = np.arange(len(pose))[:, None], outward.argmax(2)
    seen = seen[outermost]
    return Sightings(features, labels, pose, features.point[outermost], rays_of(seen), seen[..., 2].mean(1))
