"""What is printed on simulated cards, at ten pixels to the millimetre of an ID-1 card."""

from __future__ import annotations

from collections.abc import Callable

import cv2
import numpy as np

from card_tracker.simulation.drawing import (
    BLACK,
    WHITE,
    block,
    clouds,
    disc,
    hsv,
    ramp,
    sheet,
    small_print,
    word,
    write,
)

WIDTH, HEIGHT = 856, 540
Artist = Callable[[np.random.Generator], np.ndarray]


def bank_front(rng: np.random.Generator, holder: np.random.Generator | None = None) -> np.ndarray:
    """A coloured ground with a pattern, a chip, a number and a logo. Some are nearly black, and some pale.

    With `holder`, that draws the number and the holder's name, and `rng` only what all of a bank's cards share.
    """
    holder = holder or rng
    hue, value = rng.random(), rng.choice([0.22, 0.55, 0.75, 0.9], p=[0.15, 0.3, 0.35, 0.2])
    saturation = rng.uniform(0.1, 0.35) if value > 0.8 else rng.uniform(0.6, 0.9)
    ink = BLACK if value > 0.8 else WHITE
    face = _gradient(rng, hsv(hue, saturation, value), hsv(hue + rng.uniform(-0.12, 0.12), saturation, 0.7 * value))
    pattern, accent = face.copy(), hsv(hue + rng.uniform(-0.2, 0.2), 0.6, 0.95)
    if rng.random() < 0.5:
        centre = rng.uniform([400, -100], [900, 640])
        for radius in range(80, 620, int(rng.integers(50, 110))):
            disc(pattern, centre, radius, accent, int(rng.integers(6, 34)))
    else:
        x, bend = np.arange(-20, WIDTH + 40, 20), rng.uniform(0, 6)
        for row in rng.uniform(60, 520, 4):
            wave = np.stack([x, row + 90 * np.sin(x / 210 + bend + row / 300)], axis=1).astype(np.int32)
            cv2.polylines(pattern, [wave], False, accent, int(rng.integers(5, 50)), cv2.LINE_AA)
    face = cv2.addWeighted(face, 0.68, pattern, 0.32, 0)
    block(face, 95, 185, 118, 88, (105, 185, 218), 14)
    for x0, y0, width, height in ((95, 213, 118, 2), (95, 243, 118, 2), (134, 185, 2, 88), (172, 185, 2, 88)):
        block(face, x0, y0, width, height, (50, 100, 130))
    write(face, word(rng, 3), 60, 105, 46, ink)
    write(face, " ".join(f"{holder.integers(10000):04d}" for _ in range(4)), 85, 365, 38, ink)
    write(face, f"{word(holder, 2)} {word(holder, 3)}", 85, 475, 25, ink)
    disc(face, (745, 455), 48, hsv(hue + 0.5, 0.7, 0.95))
    disc(face, (745, 455), 25, ink, 8)
    return face


def striped_back(rng: np.random.Generator, holder: np.random.Generator | None = None) -> np.ndarray:
    """A magnetic stripe across the top, in one of its usual widths, over a signature panel and small print.

    With `holder`, that draws the signature and the three digits.
    """
    holder = holder or rng
    hue, saturation = rng.random(), rng.choice([0.04, 0.3, 0.65])
    value = rng.uniform(0.6, 0.93)
    face = _gradient(rng, hsv(hue, saturation, value), hsv(hue + 0.04, saturation, 0.9 * value))
    block(face, 0, rng.uniform(32, 55), WIDTH, rng.choice([84, 112, 127]), hsv(0.06, rng.uniform(0, 0.5), 0.13))
    block(face, 45, 215, 520, 80, (226, 236, 240))
    x = np.arange(70, 380, 4)
    scrawl = np.stack([x + 14 * np.sin(x / 7), 255 + 14 * clouds(holder, len(x), 1, (22, 1), 1)[0]], axis=1)
    cv2.polylines(face, [scrawl.astype(np.int32)], False, (110, 50, 30), 3, cv2.LINE_AA)
    write(face, f"{holder.integers(1000):03d}", 480, 270, 26, BLACK)
    small_print(rng, face, (45, 335, 620, 500), 24, hsv(hue, saturation, 0.3))
    face[370:480, 665:805] = ramp(0.5 + 0.25 * clouds(rng, 140, 110, (4, 3)), (200, 160, 150), (170, 215, 190), WHITE)
    return face


def blank(rng: np.random.Generator) -> np.ndarray:
    """No print at all, so that only the outline can be tracked."""
    return sheet(WIDTH, HEIGHT, hsv(rng.random(), rng.choice([0.02, 0.6]), rng.uniform(0.8, 0.95)))


def landscape(rng: np.random.Generator) -> np.ndarray:
    """A picture out to the edges, whose colour changes all along the outline."""
    hue, rows = rng.uniform(0.5, 0.8), np.linspace(0, 1, HEIGHT, dtype=np.float32)[:, None]
    sky = 1.6 * rows + 0.07 * clouds(rng, WIDTH, HEIGHT, (4, 7))
    face = ramp(sky, hsv(hue, 0.75, 0.6), hsv(hue + 0.2, 0.45, 0.9), hsv(0.1, 0.6, 1))
    disc(face, rng.uniform([150, 130], [700, 230]), rng.uniform(35, 65), (205, 240, 255))
    for ridge in range(4):
        skyline = 270 + 62 * ridge + (38 - 5 * ridge) * clouds(rng, WIDTH, 1, (5 + ridge, 1), 5)[0]
        outline = np.vstack([np.stack([np.arange(WIDTH), skyline], axis=1), [[WIDTH, HEIGHT], [0, HEIGHT]]])
        cv2.fillPoly(face, [outline.astype(np.int32)], hsv(hue - 0.06 * ridge, 0.5, 0.68 - 0.12 * ridge), cv2.LINE_AA)
    write(face, word(rng, 3), 50, 495, 44, WHITE)
    return face


def panelled(rng: np.random.Generator) -> np.ndarray:
    """A printed panel with the very shape of a card, which is not a second card."""
    hue, scale = rng.random(), rng.uniform(0.55, 0.72)
    face = sheet(WIDTH, HEIGHT, hsv(hue, 0.15, 0.9))
    left, top = (1 - scale) * rng.uniform(0.3, 0.7, 2) * [WIDTH, HEIGHT]
    block(face, left, top, scale * WIDTH, scale * HEIGHT, hsv(hue, 0.8, 0.45), round(32 * scale))
    write(face, word(rng, 3), left + 45, top + 170, 55, WHITE)
    return face


def _gradient(rng: np.random.Generator, first: tuple[float, ...], last: tuple[float, ...]) -> np.ndarray:
    share = rng.random()
    across, down = (np.linspace(0, 1, count, dtype=np.float32) for count in (WIDTH, HEIGHT))
    return ramp(np.add.outer((1 - share) * down, share * across), first, last)
