"""Lays fiducials out on sheets of paper, with rulers to check the printer by. Places are as in `pdf`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from card_tracker.errors import InputError
from card_tracker.formats.pdf import Page
from card_tracker.targets.fiducial import Fiducial

PAPERS = {  # metres, the smallest first
    "letter": 0.2159 + 0.2794j,
    "a4": 0.210 + 0.297j,
    "a3": 0.297 + 0.420j,
    "a2": 0.420 + 0.594j,
    "a1": 0.594 + 0.841j,
    "a0": 0.841 + 1.189j,
}
_EDGE = 0.01  # metres that a printer may not reach
_CORNER = 0.02 + 0.028j  # of what the rulers and their caption leave free
_RULER = 100  # millimetres
_LINE, _TICK, _TYPE = 0.00015, 0.002, 0.0025  # metres: a line's width, a tick's length and the type's size
_LETTER = 0.6  # of the type's size: more than the mean width of a letter
_GAP = 2 * _TICK + 1j * (2 * _TICK + 1.6 * _TYPE)  # between blocks, for their ticks and a label
_SQUARE = np.array([0, 1, 1 + 1j, 1j])


@dataclass(frozen=True, eq=False)
class Block:
    """Fiducials that stay together on one sheet. Each has its centre, and the direction of its x axis."""

    label: str
    parts: list[tuple[Fiducial, complex, complex]]

    @cached_property
    def box(self) -> tuple[complex, complex]:
        """The bottom left and the size of the paper that it needs, with a white cell all round each square."""
        corners = np.array([at + way * _quiet(tag) * (2 * _SQUARE - 1 - 1j) for tag, at, way in self.parts])
        return complex(corners.real.min(), corners.imag.min()), complex(np.ptp(corners.real), np.ptp(corners.imag))

    def fits(self, paper: complex) -> bool:
        """Its white cells may reach to the paper's edge, but the black must not."""
        size, white = self.box[1], min(_quiet(tag) - tag.size / 2 for tag, _, _ in self.parts)
        return (
            size.real + 2 * max(_EDGE - white, 0) <= paper.real and (size + _GAP + _CORNER).imag <= paper.imag - _EDGE
        )

    def turned(self) -> Block:
        return Block(self.label, [(tag, 1j * at, 1j * way) for tag, at, way in self.parts])


Sheet = list[tuple[Block, complex]]  # each block, and where its origin lies


def lay_out(blocks: list[Block], paper: complex) -> list[Sheet]:
    """In rows from the top left. A block that is wider than a row gets a sheet to itself."""
    sheets: list[Sheet] = []
    right, top = paper.real - _EDGE, paper.imag - _EDGE
    x, y, lowest = right, 0.0, 0.0  # where the next block's top left would go, and the bottom of its row
    for block in blocks:
        if not block.fits(paper):
            larger = next((name for name, size in PAPERS.items() if block.fits(size)), None)
            remedy = f"Use --paper {larger}, or a smaller size." if larger else "Use a smaller size."
            raise InputError(f"{block.label} does not fit on this paper with its white margin. {remedy}")
        low, size = block.box
        width = max(size.real, _LETTER * _TYPE * len(block.label)) + _GAP.real
        if _CORNER.real + size.real + _GAP.real > right:
            sheets.append([(block, complex((paper - size).real / 2, top - _TICK - size.imag) - low)])
            x, y, lowest = right, 0.0, 0.0
            continue
        if x + width > right:
            x, y = _CORNER.real, lowest
        if y - (size + _GAP).imag < _CORNER.imag:
            sheets.append([])
            x, y, lowest = _CORNER.real, top, top
        sheets[-1].append((block, complex(x + _TICK, y - _TICK - size.imag) - low))
        x, lowest = x + width, min(lowest, y - (size + _GAP).imag)
    return sheets


def draw(sheet: Sheet, paper: complex) -> Page:
    page = Page(paper)
    for block, origin in sheet:
        for tag, at, way in block.parts:
            _draw_code(page, tag, origin + at, way)
        low, size = block.box
        sides = (
            origin + low + np.array([size.real / 2, size - 0.5j * size.imag, size - size.real / 2, 0.5j * size.imag])
        )
        page.fill(_line(start, _TICK * 0.8 * way) for start, way in zip(sides, (-1j, 1, 1j, -1), strict=True))
        start = origin + low - 1j * (_TICK + _TYPE)
        page.write(block.label, complex(max(start.real, _EDGE), start.imag), _TYPE)
    # A printer can be true across the paper and not along it.
    zero = _CORNER.real + 1j * (_EDGE + 2 * _TYPE)
    _draw_ruler(page, zero, 1, 1j)
    if min((origin + block.box[0]).real for block, origin in sheet) >= _CORNER.real:
        _draw_ruler(page, _EDGE + 1j * _CORNER.imag, 1j, 1)
    caption = f"Print at actual size: each ruler must be {_RULER} mm long. Keep a white cell around each code."
    page.write(caption, _CORNER.real + 1j * _EDGE, _TYPE)
    return page


def _draw_code(page: Page, tag: Fiducial, centre: complex, way: complex) -> None:
    rows, columns = np.nonzero(~tag.picture[::-1])
    cells = (columns + 1j * rows)[:, None] + _SQUARE
    page.fill(centre + way * tag.size * (cells / len(tag.picture) - 0.5 - 0.5j))


def _draw_ruler(page: Page, zero: complex, along: complex, aside: complex) -> None:
    marks = np.arange(_RULER + 1)
    lengths = _TICK * (0.75 + 0.5 * (marks % 5 == 0) + 0.75 * (marks % 10 == 0))
    page.fill(_line(zero + along * mark / 1000, aside * length) for mark, length in zip(marks, lengths, strict=True))
    for mark in (0, _RULER // 2, _RULER):
        page.write(str(mark), zero + along * mark / 1000 + 2.2 * _TICK * aside, _TYPE)


def _line(start: complex, run: complex) -> np.ndarray:
    return start + run * _SQUARE.real + 1j * run / abs(run) * _LINE * (_SQUARE.imag - 0.5)


def _quiet(tag: Fiducial) -> float:
    """From its centre to the end of its white margin."""
    return tag.size * (0.5 + 1 / len(tag.picture))
