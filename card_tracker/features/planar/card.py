"""A card as a surface for the planar refiner: whether a fit has found it, and what that fit teaches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from card_tracker.features.image.window import halve, light_table
from card_tracker.features.parts import Constraints, Switches
from card_tracker.features.planar import bias
from card_tracker.features.planar.appearance import Appearance, FirstView, familiar, revised_blur
from card_tracker.features.planar.card_alignment import Aligner, CardFit, Expected
from card_tracker.features.planar.card_errors import shared_errors
from card_tracker.features.planar.coarse import Reference
from card_tracker.features.planar.prediction import Start
from card_tracker.features.planar.rectangle import SAMPLES, Rectangle, retract
from card_tracker.features.planar.template import Grid, Template
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.shutter import row_delays
from card_tracker.targets.card import Card

_UNSETTLED = 1.5  # blurs; a fit that still moves this much has found nothing
_PATCH_WORTH = 4  # samples of the outline; also the fewest patches that can hold a card
_BY_TEMPLATE, _BY_OUTLINE = 0.35, 0.5  # least shares of each that agree, for it to hold a card
_TRACE = 0.2  # least share of the outline that agrees beside a template, and without one, of three sides or all in view
_HASTY, _LEAST_USUAL = 8.0, 0.6  # pixels of spread, and the share of its usual quality that a card then needs
_UPDATE_INTERVAL = 10  # frames between updates of the template
_FIRST_DOUBT = 4.0  # times its stated sigma, for the outline of a card whose motion and rim are not yet known
_RATE = 0.15  # per frame, at which the border's colour and the patches' agreement are learned
_REFERENCE_ERROR = 0.005  # plane units by which a reference image may be cropped or laid amiss
_FIRMNESS = 1e9  # information on where a pinned template lies, which is far more than a frame's edges give


class CardSurface:
    def __init__(self, camera: Camera, card: Card, gamma: float, switches: Switches) -> None:
        self._switches = switches
        self.rectangle = Rectangle(card.size, card.corner_radius, card.thickness)
        self._camera, self._gamma, self._light, self._grid = camera, gamma, light_table(gamma), Grid(self.rectangle)
        self._aligner = Aligner(camera, self.rectangle, self._grid, self._light)
        self._near_patch = self._aligner.near_patch
        self._first = WeakKeyDictionary[Start, Appearance]()  # of the starts that have no model

    def reference(self, start: Start) -> Reference | None:
        if start.model is None or not self._switches.coarse_search:
            return None
        picture = cv2.pow(halve(start.model.view), 1 / self._gamma) * 255
        return Reference(picture, 2 * self._grid.texel, self._grid.border // 2 + 2)

    def step(self, image: np.ndarray, starts: list[Start], last: CardFit | None) -> CardFit:
        if last is None:
            self._first |= {start: self._first_appearance(image, start) for start in starts if start.model is None}
        return self._aligner.step(image, starts, _expected(self._appearances(starts)), last)

    def quality(self, starts: list[Start], fit: CardFit) -> np.ndarray:
        """The share of the outline and the template that agrees. Either may hold a card, as may its detector's word."""
        border = np.array([known.border for known in self._appearances(starts)])
        edges = fit.agrees[:, :SAMPLES] & familiar(border, fit)
        sides = np.sort(np.array([edges | ~fit.visible[:, :SAMPLES], edges]) @ self.rectangle.on_side)
        third_side = np.maximum(sides[0, :, 0], sides[1, :, 1])
        counts = np.array(
            [
                part.sum(1)
                for part in (edges, fit.visible[:, :SAMPLES], fit.agrees[:, SAMPLES::2], fit.visible[:, SAMPLES::2])
            ]
        )
        qualities = []
        for start, moved, side, (seen, due, matched, textured) in zip(
            starts, fit.moved.tolist(), third_side.tolist(), counts.T.tolist(), strict=True
        ):
            quality = (seen + _PATCH_WORTH * matched) / max(due + _PATCH_WORTH * textured, 1)
            outline = seen / max(due, 1)
            by_template = matched >= max(_BY_TEMPLATE * textured, _PATCH_WORTH * (1 if outline >= _TRACE else 3))
            by_outline = outline >= _BY_OUTLINE and side >= _TRACE and due >= SAMPLES / 2
            is_held = by_template or by_outline or start.model is None
            # In violent motion a far poorer fit than usual has slid, and would set the filter running.
            least = _LEAST_USUAL * start.instance.usual_quality * (start.spread > _HASTY)
            qualities.append(
                max(quality, 1 / SAMPLES) * (is_held and due >= SAMPLES / 4 and moved < _UNSETTLED and quality >= least)
            )
        return np.array(qualities)

    def accept(
        self, starts: list[Start], fit: CardFit, stamp: float
    ) -> Iterator[tuple[Appearance, Constraints, float]]:
        rectangle, olds = self.rectangle, self._appearances(starts)
        known, corners = _expected(olds), planar.warp(fit.homography, rectangle.corners)
        travel = np.abs(corners - [start.instance.corners for start in starts]).mean(1) * lens_of(self._camera).focal
        biases, doubt = bias.revise(known.biases, fit.bias, fit.information, travel, self._switches.learned_bias)
        appearances = self._learn(olds, known, fit, biases)
        patches = planar.warp(retract(fit.bias[:, :8]), self._grid.points)
        points = np.concatenate([np.broadcast_to(rectangle.points, (len(starts), SAMPLES)), patches], 1)
        bend, discord = np.array([(start.bend, new.discord) for start, new in zip(starts, appearances, strict=True)]).T
        columns = zip(
            planar.homogeneous(points * rectangle.unit, 0.0),
            fit.line,
            np.sqrt(fit.weight),
            row_delays(self._camera, fit.ray),
            shared_errors(rectangle, fit, doubt, known.sharpness, bend, discord),
            strict=True,
        )
        return ((new, Constraints(*row), 0.0) for new, row in zip(appearances, columns, strict=True))

    def _appearances(self, starts: list[Start]) -> list[Appearance]:
        return [start.model or self._first[start] for start in starts]

    def _first_appearance(self, image: np.ndarray, start: Start) -> Appearance:
        given = start.instance.proposed.start if start.instance.proposed else None
        first = given if isinstance(given, FirstView) else FirstView()
        if not first.is_placed_by_print:
            return Appearance(first.sharpness, first.hidden, bias.anchored(np.zeros((8, 8))))
        lens, rectangle = lens_of(self._camera), self.rectangle
        knots = lens.pixels(planar.warp(rectangle.homography(start.corners), self._grid.knots))
        view = self._grid.view(
            image, self._light, knots, abs(start.corners[0] - start.corners[2]) * lens.focal / (2 * abs(rectangle.half))
        )
        return Appearance(
            first.sharpness, first.hidden, _pinned(), template=Template(self._grid, view, 0j), is_pinned=True
        )

    def _learn(
        self, olds: list[Appearance], known: Expected, fit: CardFit, biases: list[bias.Bias]
    ) -> list[Appearance]:
        agrees, matched = fit.agrees[:, :SAMPLES], fit.agrees[:, SAMPLES::2]
        border = np.array(
            [
                old.border if old.frames else _first_border(old, *rest)
                for old, *rest in zip(olds, fit.inside, agrees, strict=True)
            ]
        )
        own = familiar(border, fit)
        border += (agrees * np.where(own, _RATE, _RATE / 4))[..., None] * (fit.inside - border)
        # Where patches have just stopped agreeing, something covers the card or a side is being dragged away.
        matching = np.array([old.matching + np.zeros(matched.shape[1]) for old in olds])
        lost = (matching > 0.5) & ~matched
        foreign = ~own | ((lost * (lost.sum(1, keepdims=True) > 1)) @ self._near_patch.T > 0)
        matching += _RATE * (matched - matching)
        sharpness, exposure = revised_blur(known.sharpness, known.exposure, fit)
        seen = planar.homogeneous(planar.warp(fit.homography, self.rectangle.points))
        gaps = ((seen * fit.line[:, :SAMPLES]).sum(2) * agrees) @ self.rectangle.on_side
        appearances = []
        for row, old in enumerate(olds):
            discord = old.discord + _RATE / 3 * (gaps[row] @ gaps[row] / 4 - old.discord)
            new = Appearance(
                float(sharpness[row, 0]),
                foreign[row],
                biases[row],
                float(exposure[row, 0]) * self._switches.motion_blur,
                old.frames + 1,
                fit.view[row],
                old.template,
                border[row],
                matching[row],
                discord,
            )
            appearances.append(self._with_template(old, new, fit, row, own[row]))
        return appearances

    def _with_template(self, old: Appearance, new: Appearance, fit: CardFit, row: int, own: np.ndarray) -> Appearance:
        streak, agrees = complex(fit.streak[row]), fit.agrees[row, :SAMPLES]
        if not self._switches.template:
            return new
        if old.template is None:
            anchored = bias.anchored(fit.information[row, :8, :8] / _FIRST_DOUBT**2)
            return replace(
                new, template=Template(self._grid, fit.view[row], streak), bias=anchored, foreign=old.foreign
            )
        if new.frames == 2:
            old.template.streak = streak  # only now is the motion known
        elif (new.frames + row) % _UPDATE_INTERVAL == 0 or old.template.is_blurrier_than(streak):
            # A finger has to cross the outline, so the patches far from any crossing are the card's own.
            covered = ~fit.visible[row, :SAMPLES] | ~(agrees | own)
            old.template.learn(fit.view[row], streak, fit.agrees[row, SAMPLES::2], covered @ self._near_patch < 2)
        if not old.is_pinned:
            return new
        if (agrees @ self.rectangle.on_side).min() > _BY_OUTLINE and new.frames > _PATCH_WORTH:
            return replace(new, bias=bias.anchored(np.eye(8) / _REFERENCE_ERROR**2))
        return replace(new, bias=_pinned(), is_pinned=True)


def _first_border(first: Appearance, inside: np.ndarray, agrees: np.ndarray) -> np.ndarray:
    """Where there is no edge, the colour may be a finger's, so the card's usual one stands in."""
    own = agrees & ~first.foreign
    return (
        np.where(own[:, None], inside, np.median(inside[own], axis=0)) if first.foreign.any() and own.any() else inside
    )


def _expected(appearances: list[Appearance]) -> Expected:
    sharpness, exposure = np.array([(each.sharpness, each.exposure) for each in appearances]).T[..., None]
    foreign = np.array([each.foreign for each in appearances])
    return Expected(
        sharpness, exposure, foreign, [each.bias for each in appearances], [each.template for each in appearances]
    )


def _pinned() -> bias.Bias:
    """A bias that no frame moves. It counts as one error that is often repeated, so the covariance stays honest."""
    return bias.anchored(_FIRMNESS * np.eye(8), _FIRMNESS * _REFERENCE_ERROR**2)
