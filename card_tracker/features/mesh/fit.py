"""The last step of an alignment: each edge to a fraction of a pixel, and one robust fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.image import edges
from card_tracker.features.mesh.candidates import Candidates, Evidence
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.texture import Marks
from card_tracker.geometry import se3

_NARROWING = (1.0, 0.3, 0.0)  # blurs added to every sigma in each round, so that a poor start is no outlier
_OUTLIER = 3.5  # sigmas
_LEAST_SCATTER, _MOST_SCATTER = 0.06, 1.0  # blurs by which true edges stray from the model's
CROWDING = 0.8  # pixels by which an edge is pulled by another beside it
_WANDER = 4.0  # blurs from the start, which only matters for what the edges do not see
_MARKS_WORTH = 12.0  # constraints: marks slip together, and all rest on one earlier pose
_NEAR, _ALIGNED = 1.0, 0.35  # blurs from the model's edge, and from the next sample's, for one that is exact


@dataclass(frozen=True, eq=False)
class Fit:
    """One entry per sample. Lengths are in the image's pixels."""

    projection: Projection  # where the edges were looked for
    pose: np.ndarray
    offsets: np.ndarray  # of the image's edges, along the projection's normals
    misses: np.ndarray  # what the pose leaves of them
    weights: np.ndarray  # 1 / variance, or 0
    blurs: np.ndarray  # as they were measured
    marks: Marks | None
    mark_weight: float
    exact: np.ndarray  # which samples lie on their edge to within its blur, as their neighbour does
    evidence: Evidence
    doubt: np.ndarray  # (6, k) changes to other poses that fit nearly as well, scaled by their chances


def refine(
    image: np.ndarray,
    light: np.ndarray,
    projection: Projection,
    blurs: np.ndarray,
    marks: Marks | None,
    rough: Candidates,
    moves: np.ndarray,
    doubt: np.ndarray,
) -> Fit:
    """`blurs` are the pixels of blur to expect at each sample, which has made these moves since `rough` was found.

    `light` is a `window.light_table`, and `doubt` as in `Fit`.
    """
    chosen = rough.chosen(moves)
    found = edges.locate(image, light, projection.pixels + chosen * projection.normals, blurs * projection.normals)
    offsets, units = chosen + blurs * found.offset, np.maximum(blurs, rough.tap)
    clear = projection.framed & (found.sigma < edges.CLEAR_EDGE)
    noise = (blurs * np.minimum(found.sigma, edges.CLEAR_EDGE)) ** 2 + CROWDING**2 * projection.contour.crowded
    rows, prior, mark_weight = np.column_stack([projection.rows, offsets]), np.zeros((6, 7)), 0.0
    prior[:, :6] = projection.metric / (_WANDER * units.max()) ** 2
    if marks is not None:
        marked = marks.rows(projection.pose, projection.velocity)
        mark_weight = min(_MARKS_WORTH / len(marked), 1) / marks.sigma**2
        prior += mark_weight * (marked[:, :6].T @ marked) * [1, 1, 1, 1, 1, 1, -1]
    misses, scatter = offsets, _MOST_SCATTER / 3
    for slack in _NARROWING:
        variance = noise + (scatter**2 + slack**2) * units**2
        weights = clear * np.maximum(1 - misses * misses / (_OUTLIER**2 * variance), 0) ** 2 / variance
        normal = (projection.rows.T * weights) @ rows + prior
        change = np.linalg.solve(normal[:, :6], normal[:, 6])
        misses = offsets - projection.rows @ change
        if len(sizes := np.sort(np.abs(misses / units)[weights > 0])):
            scatter = min(max(1.5 * sizes[len(sizes) // 2], _LEAST_SCATTER), _MOST_SCATTER)

    # Texture has an edge near any place. Only a true one runs on to the next sample, with the same side brighter.
    near = clear & (np.abs(misses) < _NEAR * units)
    runs = near[1:] & near[:-1] & (np.abs(misses[1:] - misses[:-1]) < _ALIGNED * units[1:])
    runs &= (found.contrast[1:] * found.contrast[:-1]).sum(1) > 0
    exact = np.append(runs, False) | np.append(False, runs)
    evidence = rough.evidence(moves + offsets - misses, projection.framed)
    blurs = blurs * np.sqrt(found.variance.clip(0.25, 4))
    return Fit(
        projection,
        se3.perturb(projection.pose, change),
        offsets,
        misses,
        weights,
        blurs,
        marks,
        mark_weight,
        exact,
        evidence,
        doubt,
    )
