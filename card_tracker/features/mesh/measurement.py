"""A fit as the estimator takes it: constraints, and the errors that they share."""

from __future__ import annotations

import numpy as np

from card_tracker.features.mesh import face_on
from card_tracker.features.mesh.fit import CROWDING, Fit
from card_tracker.features.parts import Constraints
from card_tracker.geometry import se3
from card_tracker.geometry.camera import lens_of
from card_tracker.geometry.constraints import linearise, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import SHARED_ERRORS
from card_tracker.targets.shape import Shape

_SECTORS = 8  # of direction; edges that face the same way, in the same part of the object, err together
_SIDE_ERROR = 0.06  # blurs by which such a side is displaced, even where the fit leaves no trace of it
_MISFIT_ERROR = 2.0  # times what the fit does leave of the sides' errors, since the pose has taken up the rest
_SWELLING = 0.12  # blurs by which the whole outline creeps in or out, from the tone curve or a codec's coarser colour
_UNSEEN = 30.0  # pixels of error in what no edge sees
_PIN_SIGMA = 0.3  # pixels; firmer than what the facets of a round mesh seem to say


def constraints(shape: Shape, fit: Fit) -> Constraints:
    projection, used = fit.projection, np.flatnonzero(fit.weights)
    lines = projection.lines[used] - fit.offsets[used, None] * [0, 0, 1]
    stretch = projection.stretch[used]
    parts: list[tuple[np.ndarray, ...]] = [
        (
            projection.contour.points[used],
            lines / stretch[:, None],
            np.sqrt(fit.weights[used]) * stretch,
            projection.delays[used],
        )
    ]
    if marks := fit.marks:
        parts.append((marks.points, marks.lines, np.full(len(marks.points), fit.mark_weight**0.5), marks.delays))
    errors = np.hstack([_lasting_errors(fit), fit.doubt, face_on.doubt(fit)])
    if len(shape.symmetries):
        pins, turns = _pins(shape, fit)
        parts.append(pins)
        errors = np.hstack([errors, turns])
    points, lines, weights, delays = (np.concatenate(column)[None] for column in zip(*parts, strict=True))
    shared = np.zeros((1, points.shape[1], SHARED_ERRORS), np.float32)
    spread = np.linalg.cholesky(errors @ errors.T + 1e-15 * np.eye(6))
    shared[..., :6] = linearise(fit.pose[None], points, lines)[..., :6] @ spread
    return Constraints(points[0] + shape.centre, lines[0], weights[0], delays[0], shared[0])


def _lasting_errors(fit: Fit) -> np.ndarray:
    """The changes of pose (6, k) for one sigma of each error that does not average out.

    Marks do not lessen them, since their places were taken from the edges.
    """
    projection, weights = fit.projection, fit.weights
    place = (projection.pixels - projection.centre) * projection.normals.conj()
    outward = np.where(place.real < 0, -1, 1)
    sector = (np.angle(outward * projection.normals) * (_SECTORS / (2 * np.pi))).round().astype(int) % _SECTORS
    side = 4 * sector + 2 * projection.contour.outer + (outward * place.imag > 0)
    members = (side == np.arange(4 * _SECTORS)[:, None]) * weights
    totals, signed = members.sum(1), members * outward
    misfit = ((signed @ fit.misses) ** 2 / (totals + 1e-12)).sum() / (totals.sum() + 1e-12)
    sigmas = np.sqrt(
        (_SIDE_ERROR * fit.blurs) ** 2 + _MISFIT_ERROR**2 * misfit + CROWDING**2 * projection.contour.crowded
    )
    pushes = np.vstack([signed * sigmas, _SWELLING * fit.blurs * weights * projection.contour.outer]) @ projection.rows
    return np.linalg.solve((projection.rows.T * weights) @ projection.rows + projection.metric / _UNSEEN**2, pushes.T)


def _pins(shape: Shape, fit: Fit) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Constraints that keep a round object's track from spinning, and the radians (6, k) that are unknown."""
    points = shape.radius / 2 * np.vstack([np.eye(3), -np.ones(3) / 2])
    points, lines = point_constraints(
        points, rays_of(se3.transform(fit.pose, points)), lens_of(fit.projection.camera).focal
    )
    pins = points, lines, np.full(len(points), 1 / _PIN_SIGMA), np.zeros(len(points))
    return pins, se3.rotated(fit.pose) @ shape.symmetries.T
