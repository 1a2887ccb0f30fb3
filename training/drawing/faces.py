"""What is printed on cards: bank, identity, playing, trading, game and business cards, codes and postcards."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from training.drawing.studio import Box, Sheet, Studio, rounded, shade

_LENGTH = 256  # pixels along a face


@dataclass(frozen=True)
class Flat:
    """Anything flat that can be put in a scene."""

    pixels: np.ndarray
    alpha: np.ndarray
    panels: list[Box]
    is_rounded: bool = False

    @classmethod
    def of(cls, sheet: Sheet, radius: float = 0.0) -> Flat:
        """`radius` is the corners', as a share of the longer side."""
        height, width = sheet.pixels.shape[:2]
        return cls(sheet.pixels, rounded(width, height, radius * max(width, height)), sheet.panels, radius > 0)


def deck(studio: Studio, count: int) -> list[Flat]:
    """Cards of one kind and one shape."""
    designs = {_front: 3, _back: 3, _identity: 1.5, _pips: 2.5, _court: 1.5, _patterned: 0.7, _trading: 2.5}
    design = studio.weighted(designs | {_game: 1.3, _business: 1.5, _code: 1, _postcard: 1.5, _blank: 0.9})
    is_upright = design in (_pips, _court, _patterned, _trading) or (
        design in (_game, _postcard) and studio.chance(0.5)
    )
    aspect = 1.586 if design in (_front, _back, _identity) else studio.between(1.36, 1.6 if is_upright else 1.8)
    aspect = studio.between(1.0, 2.4) if studio.chance(0.4 if design in (_code, _postcard) else 0.06) else aspect
    is_sharp = studio.chance(
        {_business: 0.6, _code: 0.7, _postcard: 0.7, _trading: 0.2, _blank: 0.15}.get(design, 0.06)
    )
    radius = 0.0 if is_sharp else studio.between(0.028, 0.045 if studio.chance(0.75) else 0.07)
    (width, height), cards = (_LENGTH, round(_LENGTH / aspect))[:: -1 if is_upright else 1], list[Flat]()
    for _ in range(count):
        sheet = Sheet(studio, width, height, studio.white())
        studio.pick([_pips, _court])(studio, sheet) if design is _court and cards else design(studio, sheet)
        cards.append(Flat.of(sheet, radius))
    return cards


def _ground(studio: Studio, sheet: Sheet) -> None:
    """Print to the edge: plain, graded, pictured, or cut into fields."""
    sheet.fill((0, 0, 1, 1), studio.colour())
    height, width = sheet.pixels.shape[:2]
    if studio.chance(0.35):
        sheet.picture((0, 0, 1, 1), opacity=min(studio.between(0.1, 1.3), 1))
        sheet.panels.clear()
    if studio.chance(0.4):
        shade(sheet.pixels, 1 + studio.between(0.03, 0.2) * studio.clouds(width, height, 2, 2))
    for _ in range(studio.weighted({0: 6, 1: 2, 3: 1})):
        if studio.chance(0.5):
            centre, axes = studio.rng.integers(0, width, (2, 2)).tolist()
            cv2.ellipse(sheet.pixels, centre, axes, studio.between(0, 180), 0, 360, studio.hue(), studio.pick([-1, 3]))
        else:
            near, far = studio.pick([(0, studio.between(0.1, 0.4)), (studio.between(0.6, 0.9), 1)])
            sheet.fill(studio.pick([(0, near, 1, far), (near, 0, far, 1)]), studio.colour())


def _logo(studio: Studio, sheet: Sheet, x: float, y: float) -> None:
    size, kind = studio.between(0.07, 0.17), studio.count(0, 3)
    if kind == 0:
        sheet.panel((x - 0.7 * size, y - 0.7 * size, x + 0.7 * size, y + 0.7 * size), studio.colour())
    if kind < 2:
        sheet.text((x - 0.6 * size, y - 0.4 * size, x + 0.6 * size, y + 0.4 * size), ragged=0)
    for shift in (-0.03, 0.03)[: max(kind - 1, 0)]:
        sheet.symbol(studio.pick(studio.symbols), x + shift, y, size, studio.hue())


def _front(studio: Studio, sheet: Sheet) -> None:
    _ground(studio, sheet)
    if studio.chance(0.75):
        metal = studio.pick([(studio.between(50, 130), 175, 210), (185, 185, 185)])
        sheet.panel(
            (0.11, 0.33, studio.between(0.22, 0.26), 0.52), metal, studio.black() if studio.chance(0.3) else None
        )
    for top, height, right, chance in ((0.07, 0.12, 0.7, 0.8), (0.6, 0.11, 0.93, 0.75), (0.83, 0.07, 0.6, 0.7)):
        if studio.chance(chance):
            top += studio.between(-0.02, 0.04)
            sheet.text((studio.between(0.05, 0.12), top, right, top + height * studio.between(0.7, 1.2)), ragged=0.3)
    _logo(studio, sheet, studio.between(0.8, 0.87), studio.pick([0.18, 0.82, 0.82]))


def _back(studio: Studio, sheet: Sheet) -> None:
    _ground(studio, sheet) if studio.chance(0.5) else sheet.fill((0, 0, 1, 1), studio.colour())
    top = studio.between(0.04, 0.12) if studio.chance(0.93) else 0.0
    bottom = top + studio.between(0.15, 0.25)
    sheet.fill((0, top, 1, bottom), studio.black() if studio.chance(0.85) else studio.colour())
    sheet.panels += [(0, top, 1, 1), (0, bottom, 1, 1)]
    if studio.chance(0.8):
        start = bottom + studio.between(0.04, 0.12)
        sheet.panel((studio.between(0.03, 0.1), start, studio.between(0.55, 0.85), start + 0.16), studio.white())
    lines = studio.count(1, 5)
    sheet.text((0.06, 0.64, studio.between(0.6, 0.95), 0.64 + min(0.1 * lines, 0.3)), lines)
    if studio.chance(0.5):
        _logo(studio, sheet, 0.85, 0.8)


def _identity(studio: Studio, sheet: Sheet) -> None:
    _ground(studio, sheet)
    sheet.pixels[:] = cv2.addWeighted(
        sheet.pixels, (share := studio.between(0.15, 0.8)), sheet.pixels, 0, 235 * (1 - share)
    )
    left = studio.pick([0.05, 0.05, 0.67])
    sheet.picture((left, studio.between(0.2, 0.3), left + 0.28, studio.between(0.75, 0.92)))
    sheet.text((0.06, 0.05, 0.9, 0.17))
    sheet.text((0.38, 0.25, 0.95, 0.9) if left < 0.5 else (0.05, 0.25, 0.62, 0.9), studio.count(4, 8), 0.7)


def _indices(studio: Studio, sheet: Sheet) -> tuple[np.ndarray, tuple[float, ...]]:
    """A playing card's rank and suit in its corners. Returns the suit and its colour."""
    suit = studio.count(0, 3)
    ink = (
        (studio.between(15, 70), studio.between(15, 60), studio.between(150, 235)) if suit in (1, 2) else studio.black()
    )
    size, rank = studio.between(0.06, 0.1) if studio.chance(0.85) else 0.16, studio.pick(studio.ranks)
    for x in (0.035 + 0.65 * size, 0.965 - 0.65 * size)[: studio.pick([1, 1, 2])]:
        for mask, y, share in ((rank, 0.04 + size / 2, 1.0), (studio.symbols[suit], 0.05 + 1.45 * size, 0.7)):
            sheet.symbol(mask, x, y, size * share, ink)
            sheet.symbol(cv2.flip(mask, -1), 1 - x, 1 - y, size * share, ink)
    return studio.symbols[suit], ink


def _pips(studio: Studio, sheet: Sheet) -> None:
    suit, ink = _indices(studio, sheet)
    rows, size, x = studio.count(0, 4), studio.between(0.13, 0.2), studio.between(0.27, 0.32)
    places = [(side, y) for side in (x, 1 - x) for y in np.linspace(0.2, 0.8, rows)] if rows > 1 else []
    middle = studio.pick([[0.5], [0.2, 0.8], [0.2, 0.5, 0.8]] if rows < 2 else [[], [0.5], [0.35], [0.32, 0.68]])
    size = studio.between(0.15, 0.45) if rows < 2 and len(middle) == 1 else size
    for x, y in places + [(0.5, y) for y in middle]:
        sheet.symbol(suit if y < 0.55 else cv2.flip(suit, -1), x, y, size, ink)
    if studio.chance(0.1):
        sheet.panel((0.17, 0.1, 0.83, 0.9), None, studio.hue())


def _court(studio: Studio, sheet: Sheet) -> None:
    x, y = studio.between(0.1, 0.2), studio.between(0.06, 0.13)
    figure = sheet.part((x, y, 1 - x, 1 - y))
    height, width = figure.shape[:2]
    inks = [(40, 40, 205), (50, 195, 230), studio.pick([(150, 70, 40), (30, 30, 30)]), (25, 25, 25), sheet.colour]
    for reach in np.geomspace(45, 7, 45):
        centre = np.array([width * np.clip(studio.rng.normal(0.5, 0.22), 0, 1), height * studio.between(0.08, 0.55)])
        points = (centre + reach * studio.rng.uniform(-1, 1, (studio.count(3, 5), 2))).astype(np.int32)
        cv2.fillPoly(figure, [points], studio.pick(inks), cv2.LINE_AA)
        cv2.polylines(figure, [points], True, studio.pick(inks[2:]), 1, cv2.LINE_AA)
    figure[-(height // 2) :] = figure[: height // 2][::-1, ::-1]
    sheet.panel((x, y, 1 - x, 1 - y), None, studio.pick(inks[2:4]) if studio.chance(0.8) else None)
    _indices(studio, sheet)


def _patterned(studio: Studio, sheet: Sheet) -> None:
    tile, ink = studio.pick(studio.symbols), studio.hue()
    box, repeats = sheet.inset(studio.between(0.025, 0.07) if studio.chance(0.85) else 0), studio.count(3, 16)
    sheet.panel(box, ink)
    sheet.stamp(np.tile(cv2.resize(tile, (12, 12)), (repeats * 3 // 2, repeats)), box, studio.colour())
    sheet.symbol(studio.pick(studio.symbols), 0.5, 0.5, studio.between(0.05, 0.4), studio.colour())


def _trading(studio: Studio, sheet: Sheet) -> None:
    sheet.fill((0, 0, 1, 1), studio.weighted({studio.black: 5, studio.white: 1, studio.hue: 3})())
    left, top, right, bottom = sheet.inset(studio.between(0.02, 0.05))
    frame = left, top, right, bottom - studio.pick([0, 0, 0.04])
    sheet.panel(frame, studio.hue())
    sheet.picture(frame, opacity=studio.between(0, 0.5) if studio.chance(0.8) else 1)
    gap, line = studio.between(0.01, 0.08), studio.black() if studio.chance(0.6) else None
    left, right, middle = left + gap / 2, right - gap / 2, studio.between(0.5, 0.72)
    paper = tuple(0.75 * np.array(studio.white()) + 0.25 * np.array(studio.hue()))
    if studio.chance(0.7):
        sheet.panel((left, top + 0.015, right, 0.11), paper, line)
    sheet.text((left + 0.02, top + 0.025, 0.8, 0.105))
    if studio.chance(0.85):
        sheet.picture((left + gap / 2, studio.between(0.115, 0.18), right - gap / 2, middle), line)
    if studio.chance(0.85):
        sheet.panel((left, middle + studio.between(0.01, 0.07), right, frame[3] - 0.025), paper, line)
    sheet.text((left + 0.03, middle + 0.08, right - 0.03, frame[3] - 0.04), studio.count(3, 7))


def _game(studio: Studio, sheet: Sheet) -> None:
    if studio.chance(0.4):
        sheet.panel(sheet.inset(studio.between(0.0, 0.07)), studio.hue())
    count, ink, symbol = studio.count(1, 3), studio.hue(), studio.pick(studio.symbols + studio.ranks[:10])
    length = studio.between(0.2, 0.36)
    if studio.chance(0.5):  # solid, hatched or only outlined
        solid = cv2.copyMakeBorder(
            studio.pick([rounded(60, 60, 28), studio.pick(studio.symbols[:9])]), 4, 4, 4, 4, cv2.BORDER_CONSTANT
        )
        symbol = solid - cv2.erode(solid, np.ones((5, 7), np.uint8)) * studio.pick([0.0, 0.7, 1.0])
    for place in 0.5 + 0.27 * (np.arange(count) - (count - 1) / 2):
        box = (place - 0.11, 0.5 - length, place + 0.11, 0.5 + length)
        is_wide = sheet.pixels.shape[1] > sheet.pixels.shape[0]
        sheet.stamp(symbol, box if is_wide else (box[1], box[0], box[3], box[2]), ink)


def _business(studio: Studio, sheet: Sheet) -> None:
    if studio.chance(0.65):
        _ground(studio, sheet)
    _logo(studio, sheet, studio.between(0.15, 0.85), studio.between(0.2, 0.5))
    for _ in range(studio.count(1, 3)):
        left, top, lines = studio.between(0.05, 0.45), studio.between(0.07, 0.65), studio.count(1, 4)
        sheet.text((left, top, left + 0.5, top + lines * studio.between(0.05, 0.08)), lines)
    for x in studio.pick([[], [], [0.8], [0.3, 0.65]]):
        _matrix(studio, sheet, x, studio.between(0.4, 0.7), studio.between(0.2, 0.28))


def _code(studio: Studio, sheet: Sheet) -> None:
    height, width = sheet.pixels.shape[:2]
    _matrix(studio, sheet, studio.between(0.46, 0.54), 0.5, height / width * studio.between(0.6, 0.92))


def _matrix(studio: Studio, sheet: Sheet, x: float, y: float, size: float) -> None:
    """A two-dimensional code, with finder patterns in its corners or a bullseye."""
    cells = studio.count(8, 33)
    code = (studio.rng.random((cells, cells)) < 0.5).astype(np.uint8) * 255
    down = size * sheet.pixels.shape[1] / sheet.pixels.shape[0]
    left, top = x - size / 2, y - down / 2
    for column, row in studio.pick([[(3, 3), (3, cells - 4), (cells - 4, 3)], [(cells // 2, cells // 2)]]):
        for ring in range(6 if column == cells // 2 else 3, -1, -1):
            cv2.rectangle(code, (column - ring, row - ring), (column + ring, row + ring), (255 * (ring % 2),), -1)
        edges = (np.array([column - 3, row - 3, column + 4, row + 4]) / cells).reshape(2, 2) * [size, down]
        sheet.panels.append(tuple((edges + np.array([left, top])).ravel()))
    code = np.clip(code, 25, 235).repeat(6, 0).repeat(6, 1)
    sheet.panel((left, top, left + size, top + down), cv2.cvtColor(code, cv2.COLOR_GRAY2BGR))


def _postcard(studio: Studio, sheet: Sheet) -> None:
    sheet.fill((0, 0, 1, 1), studio.colour())
    if studio.chance(0.3):
        sheet.picture((0.25, 0.15, 0.75, 0.65))
    else:
        sheet.picture(sheet.inset(studio.pick([0, 0, studio.between(0.015, 0.07)])), opacity=studio.between(0.5, 1))
    for _ in range(studio.count(0, 3)):
        top = studio.between(0.05, 0.8)
        sheet.text((0.1, top, 0.9, top + studio.between(0.06, 0.16)))


def _blank(studio: Studio, sheet: Sheet) -> None:
    if studio.chance(0.15):
        sheet.fill((0, 0, 1, 1), studio.hue())
