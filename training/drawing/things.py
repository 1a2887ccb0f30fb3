"""Rectangles that are not cards: screens, keyboards, phones, tiles, books, windows, doors, frames and switches."""

from __future__ import annotations

import cv2
import numpy as np

from training.drawing.faces import Flat
from training.drawing.studio import Box, Colour, Sheet, Studio, shade


def fixture(studio: Studio) -> Flat:
    """Something on a wall, or the front of a piece of furniture."""
    kinds = {screen: 2, _window: 2, _cabinet: 3, _frame: 2.5, _shelves: 2, _switch: 1.5, tiles: 1, _appliance: 1.5}
    return studio.weighted(kinds | {_slab: 2})(studio)


def gadget(studio: Studio) -> Flat:
    """Something that lies on a desk."""
    return studio.weighted({_phone: 4, keyboard: 2, screen: 1, _appliance: 1.5, _slab: 2, _switch: 0.5})(studio)


def _sheet(studio: Studio, aspect: float, colour: Colour, length: int = 192) -> Sheet:
    width, height = (length, length / aspect) if aspect > 1 else (length * aspect, length)
    return Sheet(studio, round(width), round(height), colour)


def _finished(studio: Studio, sheet: Sheet, radius: float = 0.0) -> Flat:
    height, width = sheet.pixels.shape[:2]
    bumps = studio.count(2, 5), studio.count(2, 5)
    shade(sheet.pixels, 1 + studio.between(0.01, 0.15) * studio.clouds(width, height, *bumps))
    return Flat.of(sheet, radius)


def _cells(box: Box, columns: int, rows: int, gap: tuple[float, float]) -> list[Box]:
    xs, ys = np.linspace(box[0], box[2], columns + 1).tolist(), np.linspace(box[1], box[3], rows + 1).tolist()
    return [
        (xs[i] + gap[0], ys[j] + gap[1], xs[i + 1] - gap[0], ys[j + 1] - gap[1])
        for j in range(rows)
        for i in range(columns)
    ]


def _display(studio: Studio, sheet: Sheet, box: Box, lit: float) -> None:
    sheet.panel(box, studio.black())
    if studio.chance(lit):
        sheet.picture(box) if studio.chance(0.6) else sheet.fill(box, studio.colour())
    elif studio.chance(0.7):  # the room, reflected
        sheet.picture(box, opacity=studio.between(0.03, 0.3))


def screen(studio: Studio) -> Flat:
    sheet = _sheet(studio, studio.between(1.2, 1.8), studio.black() if studio.chance(0.7) else studio.household())
    left, top, right, bottom = sheet.inset(studio.between(0.01, 0.08))
    _display(studio, sheet, (left, top, right, bottom - studio.between(0, 0.07)), 0.35)
    return _finished(studio, sheet, studio.between(0, 0.025))


def _phone(studio: Studio) -> Flat:
    sheet = _sheet(studio, 1 / studio.between(1.75, 2.2), studio.black() if studio.chance(0.6) else studio.household())
    if studio.chance(0.8):
        if studio.chance(0.5):
            sheet.fill(sheet.inset(studio.between(0.008, 0.03)), studio.pick([studio.black, studio.white])())
        side, end = studio.between(0.04, 0.1), studio.between(0.03, 0.17)
        _display(studio, sheet, (side, end, 1 - side, 1 - end), 0.2)
        sheet.symbol(studio.symbols[5], 0.5, 1 - end / 2, end / 2, studio.household())
    else:
        sheet.symbol(studio.pick(studio.symbols[5:7]), 0.25, 0.1, studio.between(0.05, 0.14), studio.black())
    return _finished(studio, sheet, studio.between(0.05, 0.12))


def keyboard(studio: Studio) -> Flat:
    """Also a remote control or a calculator."""
    columns, rows = studio.pick(
        [(studio.count(12, 20), studio.count(5, 6))] * 2 + [(studio.count(3, 5), studio.count(4, 9))]
    )
    body, key = (studio.black() if studio.chance(0.55) else studio.household() for _ in range(2))
    sheet, gap = _sheet(studio, columns / rows * studio.between(0.9, 1.2), body, 384), studio.between(0.04, 0.14)
    legend, ink = studio.chance(0.7), studio.ink(key)
    inner = sheet.inset(studio.between(0.01, 0.05))
    for row in _cells(inner, 1, rows, (0, 0)):
        for box in _cells(row, max(columns - studio.count(0, 2), 2), 1, (gap / columns, gap / rows)):
            sheet.panel(box, key)
            if legend:
                sheet.stamp(studio.pick(studio.ranks), _cells(box, 3, 3, (0, 0))[4], ink)
    return _finished(studio, sheet, studio.between(0, 0.04))


def tiles(studio: Studio) -> Flat:
    """Also bricks and floorboards."""
    sheet, colour = _sheet(studio, studio.between(1, 1.6), studio.household(), 384), np.array(studio.household())
    columns, rows, gap = studio.count(2, 9), studio.count(3, 10), studio.between(0.002, 0.009)
    stagger, variety = studio.pick([0, 0.5]) / columns, studio.between(0, 0.2)
    for row, band in enumerate(_cells((0, 0, 1, 1), 1, rows, (0, 0))):
        start = -stagger * (row % 2)
        for box in _cells((start, band[1], start + 1 + 1 / columns, band[3]), columns + 1, 1, (gap, gap)):
            if box[0] < 0.99:
                sheet.panel(box, tuple(colour * studio.between(1 - variety, 1 + variety)))
    sheet.picture((0, 0, 1, 1), opacity=studio.between(0, 0.2))
    return _finished(studio, sheet)


def _window(studio: Studio) -> Flat:
    sheet = _sheet(studio, studio.log_between(0.5, 1.9), studio.household())
    height, width = sheet.pixels.shape[:2]
    outside = Sheet(studio, width, height, sheet.colour)
    outside.pixels = cv2.convertScaleAbs(
        studio.photo(width, height), alpha=studio.between(0.3, 1.5), beta=studio.between(0, 230)
    )
    gap = studio.between(0.01, 0.04)
    for box in _cells(sheet.inset(studio.between(0, 0.05)), studio.count(1, 3), studio.count(1, 3), (gap, gap)):
        sheet.panel(box, outside.part(box))
    if studio.chance(0.3):  # blinds
        sheet.pixels[: studio.count(height // 4, height) : studio.count(3, 7)] = studio.white()
    return _finished(studio, sheet)


def _cabinet(studio: Studio) -> Flat:
    colour = np.array(studio.household())
    sheet = _sheet(studio, studio.log_between(0.45, 2.2), tuple(colour * studio.between(0.2, 0.9)), 256)
    handle, gap, is_panelled = studio.household(), studio.between(0.002, 0.015), studio.chance(0.4)
    x = studio.pick([0.1, 0.5, 0.85])
    y = studio.between(0.15, 0.8)
    across, down = studio.pick([(3, 12), (14, 3), (3, 3)])
    for box in _cells((0, 0, 1, 1), studio.count(1, 4), studio.count(1, 3), (gap, gap)):
        sheet.panel(box, tuple(colour * studio.between(0.95, 1.05)))
        if is_panelled:
            sheet.panel(_cells(box, 1, 1, (0.04, 0.04))[0], tuple(colour * 0.92), tuple(colour * 0.7))
        left, top = box[0] + x * (box[2] - box[0]), box[1] + y * (box[3] - box[1])
        sheet.fill((left - across / 256, top - down / 256, left + across / 256, top + down / 256), handle)
    return _finished(studio, sheet)


def _frame(studio: Studio) -> Flat:
    sheet, margin = _sheet(studio, studio.log_between(0.6, 1.7), studio.household()), studio.between(0.02, 0.09)
    colour = np.array(sheet.colour)
    sheet.fill((0, 0, 1, sheet.inset(margin)[1]), tuple(colour * studio.between(0.7, 1.3)))
    sheet.panel(sheet.inset(margin * studio.between(0.3, 0.8)), None, tuple(colour * 0.6))
    if studio.chance(0.6):
        sheet.panel(sheet.inset(margin), studio.white(), tuple(colour * 0.4))
        margin += studio.between(0.04, 0.12)
    sheet.picture(sheet.inset(margin))
    return _finished(studio, sheet)


def _shelves(studio: Studio) -> Flat:
    sheet = _sheet(studio, studio.log_between(0.5, 1.6), studio.household(), 256)
    for left, top, right, bottom in _cells((0, 0, 1, 1), studio.count(1, 3), studio.count(2, 5), (0.015, 0.015)):
        sheet.panel((left, top, right, bottom), tuple(np.array(sheet.colour) * studio.between(0.1, 0.6)))
        while (end := left + studio.log_between(0.015, 0.2)) < right:
            spine = left, top + (bottom - top) * studio.between(0.05, 0.5), end, bottom
            if studio.chance(0.75):
                sheet.picture(spine) if studio.chance(0.25) else sheet.panel(spine, studio.colour())
            left = end + 0.004
    return _finished(studio, sheet)


def _switch(studio: Studio) -> Flat:
    sheet = _sheet(studio, studio.log_between(0.6, 1.9), studio.white(), 96)
    dark, is_socket = tuple(np.array(sheet.colour) * studio.between(0.4, 0.85)), studio.chance(0.5)
    for box in _cells(sheet.inset(0.1), *studio.pick([(1, 1), (2, 1), (1, 2), (3, 1)]), (0.06, 0.06)):
        sheet.stamp(studio.symbols[5], box, dark) if is_socket else sheet.panel(box, None, dark)
    return _finished(studio, sheet, studio.between(0, 0.08))


def _appliance(studio: Studio) -> Flat:
    """A microwave oven, a loudspeaker or a vent."""
    sheet, end = _sheet(studio, studio.log_between(0.55, 2.2), studio.household()), studio.between(0.65, 0.95)
    if studio.chance(0.6):
        _display(studio, sheet, (0.06, studio.between(0.1, 0.3), end, 0.87), 0.0)
    else:
        for slot in _cells((0.08, 0.1, end, 0.9), 1, studio.count(5, 14), (0, 0.015)):
            sheet.fill(slot, tuple(np.array(sheet.colour) * 0.4))
    for y in np.linspace(0.2, 0.8, studio.count(0, 4)):
        sheet.symbol(studio.symbols[5], (1 + end) / 2, y, 0.07, studio.household())
    return _finished(studio, sheet, studio.between(0, 0.04))


def _slab(studio: Studio) -> Flat:
    """A mat, a cushion, a lid or a board. A white one with a card's corners would be a blank card."""
    sheet = _sheet(studio, studio.log_between(0.3, 3.5), studio.household(), 128)
    sheet.picture((0, 0, 1, 1), opacity=studio.between(0, 0.25))
    sheet.panels.clear()
    is_pale = min(sheet.colour) > 170
    return _finished(
        studio, sheet, studio.pick([0, studio.between(0.11, 0.3), 0 if is_pale else studio.between(0, 0.1)])
    )
