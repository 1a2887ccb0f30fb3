"""Whether an alignment has found the card, by how much of its outline and print agrees."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from card_tracker.features.cards.alignment import Fit
from card_tracker.features.cards.memory import Memory
from card_tracker.features.cards.shape import Shape
from card_tracker.native import compiled

_UNSETTLED = 1.5  # blurs; a fit that still moves this much has found nothing
COLOUR_WEIGHTS = np.array([1.0, 6.0, 6.0])  # luminance changes with shade and glare, and hue does not
_MOST_UNLIKE = 0.08  # squared change of colour, over the squared colour, that shade and glare explain
_CELL_WORTH = 4  # samples of the outline
PRINT_CELLS = 4  # the fewest that can hold a card
_AMPLE_CELLS = 12  # so many cannot match by chance, whatever the outline does
_BY_PRINT = 0.35, 0.2  # least shares of the print and of the outline
_BY_OUTLINE = 0.55, 0.2  # least shares of the outline and of its worst side, with no help from the print


class Verdict(NamedTuple):
    quality: np.ndarray  # (n,) share of the outline and the print that agrees
    seen: np.ndarray  # (n,) the fit is the card
    familiar: np.ndarray  # (n, samples) has the card's own colour inside it


class Judge:
    def __init__(self, shape: Shape) -> None:
        self.shape, self._samples = shape, len(shape.points)

    def judge(self, cards: list[Memory], fit: Fit, least: np.ndarray) -> Verdict:
        """A fit of less than the `least` quality is never the card."""
        familiar, counts = self._tally(cards, fit)
        quality, seen = map(np.array, zip(*map(self._verdict, fit.moved.tolist(), counts.tolist()), strict=True))
        return Verdict(quality, seen & (quality >= least), familiar)

    def _verdict(self, moved: float, counts: list[float]) -> tuple[float, bool]:
        edges_seen, edges_due, cells_seen, cells_due, worst_side = counts
        outline, face = edges_seen / max(edges_due, 1), cells_seen / max(cells_due, 1)
        quality = (edges_seen + _CELL_WORTH * cells_seen) / max(edges_due + _CELL_WORTH * cells_due, 1)
        by_print = face >= _BY_PRINT[0] and cells_seen >= (PRINT_CELLS if outline >= _BY_PRINT[1] else _AMPLE_CELLS)
        by_outline = outline >= _BY_OUTLINE[0] and worst_side >= _BY_OUTLINE[1] and edges_due >= self._samples / 2
        return quality, (by_print or by_outline) and edges_due >= self._samples / 4 and moved < _UNSETTLED

    @compiled
    def _tally(self, cards: list[Memory], fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Familiar samples, and per card: edges seen and due, cells seen and due, and the worst side's share."""
        samples = self._samples
        border = np.array([fit.inside[row] if card.border is None else card.border for row, card in enumerate(cards)])
        ratio = np.where(fit.agrees[:, :samples], fit.inside[..., 0] / border[..., 0].clip(1e-4), np.inf)
        middle = np.sort(ratio)[np.arange(len(cards)), fit.agrees[:, :samples].sum(1) // 2 - 1]
        gain = np.where(np.isfinite(middle), middle, 1.0).clip(1e-3)[:, None, None]
        unlike = (fit.inside / gain - border) ** 2 @ COLOUR_WEIGHTS
        own = border * border @ COLOUR_WEIGHTS
        familiar = unlike < _MOST_UNLIKE * (own + np.maximum(own, fit.outside**2).mean(1, keepdims=True) / 2)

        edges_seen, edges_due = (fit.agrees[:, :samples] & familiar).sum(1), fit.visible[:, :samples].sum(1)
        cells_seen, cells_due = fit.agrees[:, samples::2].sum(1), fit.visible[:, samples::2].sum(1)
        sides = (fit.agrees[:, :samples] & familiar | ~fit.visible[:, :samples]) @ self.shape.on_side
        return familiar, np.column_stack([edges_seen, edges_due, cells_seen, cells_due, sides.min(1)])
