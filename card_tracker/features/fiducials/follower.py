"""Follows fiducials that are one number of cells wide, and says whether each is still there."""

from __future__ import annotations

import math

import numpy as np

from card_tracker.features.fiducials import reading, view
from card_tracker.features.fiducials.alignment import COARSE, FINE, Aligner, Fit, Level
from card_tracker.features.fiducials.blur import Exposure
from card_tracker.features.fiducials.catch import catch
from card_tracker.features.fiducials.measurement import constraints
from card_tracker.features.fiducials.memory import Tag, expect
from card_tracker.features.window import Window, light_table
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.tables import Features, Tracks

_MOST_PASSES = 5
_SETTLED = {FINE: 0.25, COARSE: 0.3}  # blurs; a pass errs by a twentieth of such a move
_NEAR = 0.25  # cells of spread within which the fine fit needs no catch before it
_REACH = (2, 3.0, 16)  # cells that the catch covers: at least, for each cell of spread, and at most
_SLACK = 1.5  # cells around a square within which its fit may move
_HELD = (0.3, 0.25)  # share that must match, of all edges and of the inner ones
_WHOLE = 0.9  # of all edges, in a fit whose blur can be believed
_HOPELESS = 0.1  # of all edges, after a pass
_MOST_HINTS = 2  # tried in one frame; a covered board has many, and each costs as much as a search
_SMALLEST = 1.2  # pixels across a cell


class Follower:
    def __init__(self, camera: Camera, cells: int, gamma: float, exposure: Exposure) -> None:
        self._camera, self._lens, self._light, self._exposure = camera, lens_of(camera), light_table(gamma), exposure
        self._aligner, self._rng = Aligner(camera, cells), np.random.default_rng(0)
        self._half = self._aligner.cells / 2 * (1 + 1j)
        self._square = self._aligner.cells / 2 * np.array([-1 + 1j, 1 + 1j, 1 - 1j, -1 - 1j])

    def follow(self, image: np.ndarray, tags: list[Tag], predicted: Tracks, rows: np.ndarray) -> Features | None:
        """Constraints for the tags that are seen, which are brought up to date. `rows` are theirs in `predicted`."""
        corners, spread, velocity = expect(self._camera, tags, predicted, rows)
        in_view = self._in_view(corners)
        hinted = np.flatnonzero(in_view & (rows >= 0) & [tag.stamp is None for tag in tags])
        if len(hinted) > _MOST_HINTS:
            in_view[self._rng.permutation(hinted)[_MOST_HINTS:]] = False
        usable = np.flatnonzero(in_view)
        if not len(usable):
            return None
        tags, rows, velocity = [tags[row] for row in usable], rows[usable], velocity[usable]
        start = planar.rectangle_homography(corners[usable], self._half)
        spread = spread[usable] / self._lens.focal * self._aligner.cells / np.abs(np.diff(corners[usable])).mean(1)
        before = np.array([tag.velocity for tag in tags])
        blur = self._exposure.expect(np.array([tag.blur for tag in tags]), before, velocity)

        proposed = np.array([tag.stamp is None for tag in tags])
        unsure = spread > _NEAR
        fit = self._attempt(image, tags, start, blur, spread * unsure, unsure | proposed)
        seen = self._judge(tags, rows, fit)
        again = np.flatnonzero(~seen & ~unsure & ~proposed)
        if len(again):
            others, wider = [tags[row] for row in again], np.ones(len(again))
            fit.put(again, self._attempt(image, others, start[again], blur[again], wider, wider > 0))
            seen = self._judge(tags, rows, fit)
        if not seen.any():
            return None

        found = planar.warp(fit.homography, self._square)
        surprise = np.diff(self._lens.pixels(np.array([corners[usable].mean(1), found.mean(1)])), axis=0)[0]
        for row in np.flatnonzero(seen).tolist():
            tag = tags[row]
            if tag.stamp is not None:
                velocity[row] = velocity[row] * (rows[row] >= 0) + surprise[row] / (predicted.stamp - tag.stamp)
            tag.corners, tag.stamp, tag.blur, tag.velocity = found[row], predicted.stamp, fit.blur[row], velocity[row]
        telling = seen & ~proposed & (fit.match[:, 0] > _WHOLE)
        self._exposure.learn(fit.blur[telling], velocity[telling])
        if not seen.all():
            fit, tags = fit.take(seen), [tag for tag, kept in zip(tags, seen, strict=True) if kept]
        return constraints(self._camera, self._aligner, predicted.stamp, tags, fit, rows[seen] < 0)

    def _in_view(self, corners: np.ndarray) -> np.ndarray:
        """Facing the camera, with its centre in or near the image, and neither tiny nor far larger than the image."""
        pixels, half = self._lens.pixels(corners), complex(self._camera.width, self._camera.height) / 2
        aside, sides = pixels.mean(1) - half, np.abs(pixels - np.roll(pixels, 1, axis=1))
        outside = np.maximum(np.abs(aside.real) - half.real, np.abs(aside.imag) - half.imag)
        sized = (sides.min(1) > _SMALLEST * self._aligner.cells) & (sides.max(1) < 4 * abs(half))
        return planar.is_convex(corners) & sized & (outside < sides.max(1) / 4)

    def _attempt(
        self,
        image: np.ndarray,
        tags: list[Tag],
        start: np.ndarray,
        blur: np.ndarray,
        spread: np.ndarray,
        rough: np.ndarray,
    ) -> Fit:
        """Catch those with a spread, fit those that are rough coarsely, and then fit all finely."""
        codes, start, blur = np.array([tag.quadrants for tag in tags]), start.copy(), blur.copy()
        for row in np.flatnonzero(spread).tolist():
            reach = min(_REACH[0] + math.floor(_REACH[1] * spread[row]), _REACH[2])
            caught = catch(image, self._light, self._lens, codes[row], start[row], blur[row], reach)
            if caught is not None and self._is_sound(caught[None])[0]:
                start[row] = caught
        bounds = (self._aligner.cells / 2 + _SLACK) * np.array([-1.0, 0.0, 1.0])
        windows = [
            view.window_around(image, self._light, box, 3) for box in view.grid_pixels(self._lens, start, bounds)
        ]
        hopeful = np.ones(len(tags), bool)
        if len(rows := np.flatnonzero(rough)):
            fit = self._settle([windows[row] for row in rows], codes[rows], start[rows], blur[rows], COARSE)
            start[rows], blur[rows], hopeful[rows] = fit.homography, fit.blur, fit.match[:, 0] >= _HOPELESS
        if len(rows := np.flatnonzero(hopeful)):
            fit = self._settle([windows[row] for row in rows], codes[rows], start[rows], blur[rows], FINE)
        if not hopeful.all():  # those get another's row, which matches nothing
            fit = fit.take(np.maximum(hopeful.cumsum() - 1, 0))
            fit.match[~hopeful] = 0.0
        return fit

    def _settle(
        self, windows: list[Window], codes: np.ndarray, start: np.ndarray, blur: np.ndarray, level: Level
    ) -> Fit:
        """Repeat each fit until it hardly moves. One that runs wild stays where it was, and matches nothing."""
        rows, fit = np.arange(len(codes)), None
        for turn in range(_MOST_PASSES):
            step = self._aligner.align([windows[row] for row in rows], codes[rows], start, blur, level)
            wild = ~self._is_sound(step.homography)
            step.homography[wild], step.blur[wild], step.match[wild] = start[wild], blur[wild], 0.0
            if fit is None:
                fit = step
            else:
                fit.put(rows, step)
            going = ~wild & (step.moved > _SETTLED[level]) & (step.match[:, 0] >= _HOPELESS * bool(turn))
            rows, start, blur = rows[going], step.homography[going], step.blur[going]
            if not len(rows):
                break
        assert fit is not None
        return fit

    def _is_sound(self, homography: np.ndarray) -> np.ndarray:
        depths = homography[:, 2] @ planar.homogeneous(self._square).T
        return (depths.min(1) > depths.max(1) / 10) & self._in_view(planar.warp(homography, self._square))

    def _judge(self, tags: list[Tag], rows: np.ndarray, fit: Fit) -> np.ndarray:
        """A new one must show most of its edges and read right. A known one may be mostly covered."""
        seen = (fit.match >= _HELD).all(1) & (fit.moved < 1)
        shades = reading.shades(fit.cells, fit.expected, fit.lighting)
        for row in np.flatnonzero(seen).tolist():
            tag, needed = tags[row], reading.LEAST_PROOF
            if tag.stamp is not None:
                seen[row] = not reading.refutes(tag.fiducial, shades[row], fit.expected[row])
                continue
            if rows[row] < 0:
                needed = reading.proof(tag.quadrants, view.scales(self._lens, fit.homography[[row]])[0], fit.blur[row])
            seen[row] = fit.match[row].min() >= needed and reading.confirms(
                tag.fiducial, shades[row], fit.expected[row]
            )
        return seen
