"""A fit as the estimator takes it: two constraints for each patch, and the errors that they share."""

from __future__ import annotations

import numpy as np

from card_tracker.features.fiducials import blur as blurs
from card_tracker.features.fiducials import view
from card_tracker.features.fiducials.alignment import Aligner, Fit
from card_tracker.features.fiducials.memory import Tag
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.shutter import row_delays
from card_tracker.tables import Features

_FOCUS_ERROR = 0.008  # blurs by which each freedom of the homography errs in ways that do not average out
_SMEAR_ERROR = 0.02  # the same, for blur by motion, which is never quite straight or steady
_COVER_ERROR = 4.0  # times as much again when all is covered, since the creep is then hard to tell from a move
_USUAL_MISFIT = 1.5  # of a flat print's patches, over their variance
_BEND_ERROR = 0.6  # times the patches' scatter beyond that
_FAINTEST = 0.01  # of the best patch's information; a direction with less is left out


def constraints(camera: Camera, aligner: Aligner, stamp: float, tags: list[Tag], fit: Fit, new: np.ndarray) -> Features:
    """`new` marks the tags that have no track, and so need a pose to start from."""
    count, lens, information = len(tags), lens_of(camera), fit.information
    cell = np.array([tag.fiducial.size / aligner.cells for tag in tags])
    # Each patch says most along one direction and least across it.
    stretch = information[..., 0, 0] - information[..., 1, 1] + 2j * information[..., 0, 1]
    normal = np.exp(0.5j * np.angle(stretch))[..., None] * [1, 1j]
    sureness = ((information[..., 0, 0] + information[..., 1, 1])[..., None] + np.abs(stretch)[..., None] * [1, -1]) / 2
    sureness *= sureness > _FAINTEST * sureness.max((1, 2), keepdims=True)
    place = aligner.points + fit.shift[..., 0] + 1j * fit.shift[..., 1]
    lines = planar.homogeneous(normal)
    lines[..., 2] = -(normal.conj() * place[..., None]).real
    lines = lines.reshape(count, -1, 3) @ np.linalg.inv(fit.homography)
    lines *= lens.focal / np.hypot(lines[..., :1], lines[..., 1:2])
    points = np.repeat(planar.homogeneous(aligner.points), 2, axis=0)
    seen = points @ fit.homography.swapaxes(1, 2)
    sideways = (lines @ fit.homography[..., :2]) / seen[..., 2:]  # pixels from the line for each cell along x and y
    weight = np.sqrt(sureness.reshape(count, -1) / (sideways * sideways).sum(2))

    size = np.sqrt(np.abs(np.linalg.det(view.scales(lens, fit.homography))))
    focus, streak = blurs.split(fit.blur)
    error = np.sqrt(_FOCUS_ERROR**2 * np.maximum(focus, 1) + _SMEAR_ERROR**2 * (streak * streak).sum(1) / 12) / size
    error *= 1 + _COVER_ERROR * (1 - fit.match[:, 0])
    # What bends a print beyond any homography also moves it within one, unseen.
    misses = (normal.conj() * (place - aligner.points)[..., None]).real
    excess = (sureness * misses * misses - _USUAL_MISFIT * (sureness > 0)).sum((1, 2))
    error = np.sqrt(error * error + _BEND_ERROR**2 * np.maximum(excess, 0) / sureness.sum((1, 2)))
    shared = (sideways[:, :, None] @ np.repeat(aligner.moves, 2, axis=0))[:, :, 0] * error[:, None, None]

    start = np.zeros((count, 4, 4))
    if new.any():
        start[new] = planar.pose_from_homography(fit.homography[new])
        start[new, :3, 3] *= cell[new, None]
    key, lock, target = np.array([(tag.key, tag.lock, tag.target) for tag in tags], np.uint32).T
    return Features(
        stamp,
        key,
        lock,
        target,
        start,
        point=points * [1, 1, 0] * cell[:, None, None],
        line=lines,
        weight=weight,
        delay=row_delays(camera, (seen[..., 0] + 1j * seen[..., 1]) / seen[..., 2]),
        shared=shared.astype(np.float32),
    )
