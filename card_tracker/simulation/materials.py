"""Pictures of the surfaces and things in a room. Each is drawn at the width and height asked for, in pixels."""

from __future__ import annotations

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


def wood(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    """Planks with rings and fine grain."""
    rings = np.sin(9 * clouds(rng, width, height, (4, 12), 2) + np.arange(height, dtype=np.float32)[:, None] / 3)
    amount = 0.5 + 0.09 * rings + 0.1 * clouds(rng, width, height, (10, height // 5), 3)
    plank = int(rng.integers(110, 220))
    for top in range(0, height, plank):
        amount[top : top + plank] = np.roll(amount[top : top + plank], rng.integers(2) * width, 1) + rng.normal(0, 0.07)
        amount[top : top + 1] -= 0.4
    hue, value = rng.uniform(0.06, 0.095), rng.uniform(0.5, 0.85)
    return ramp(amount, hsv(hue - 0.015, 0.68, 0.55 * value), hsv(hue + 0.01, rng.uniform(0.3, 0.5), value))


def stone(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    """Speckled worktop or cloth, of any brightness."""
    amount = 0.5 + 0.1 * clouds(rng, width, height, (12, 6), 4) + 0.12 * clouds(rng, width, height, (500, 240), 1)
    hue, saturation, value = rng.random(), rng.uniform(0, 0.3), rng.uniform(0.3, 0.85)
    return ramp(amount, hsv(hue, saturation, 0.6 * value), hsv(hue, saturation, value))


def tiles(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    """Square tiles, or bricks twice as long as they are high."""
    hue, saturation, value = rng.random(), rng.uniform(0.03, 0.3), rng.uniform(0.6, 0.9)
    picture = sheet(width, height, hsv(hue, 0.05, value * rng.choice([0.55, 1.1])))
    side, length = int(rng.integers(50, 100)), int(rng.integers(1, 3))
    for row, top in enumerate(range(0, height, side)):
        for left in range(-side * (row % length), width, side * length):
            colour = hsv(hue + rng.normal(0, 0.01), saturation, value * rng.uniform(0.88, 1))
            block(picture, left + 2, top + 2, side * length - 4, side - 4, colour, 2)
    return picture


def plaster(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    hue, saturation = rng.random(), rng.uniform(0.03, 0.25)
    return ramp(0.5 + 0.2 * clouds(rng, width, height, (6, 4), 6), hsv(hue, saturation, 0.7), hsv(hue, saturation, 0.8))


def keyboard(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    case, cap, legend = (((24,) * 3, (58,) * 3, WHITE), ((172,) * 3, WHITE, BLACK))[rng.integers(2)]
    picture, pitch = sheet(width, height, case), height / 6.4
    for row in range(6):
        left = 0.25 * pitch
        while (room := width - 0.2 * pitch - left) > 0.6 * pitch:
            keys = 5.5 if row == 5 and 3 * pitch < left < 5 * pitch else 1 + 0.25 * row * (left < pitch and row < 5)
            length, top = min(keys * pitch, room), (0.25 + row) * pitch
            block(picture, left, top, length - 0.14 * pitch, 0.86 * pitch, cap, round(0.1 * pitch))
            write(picture, word(rng, 1)[rng.integers(2)], left + 0.2 * pitch, top + 0.48 * pitch, 0.27 * pitch, legend)
            left += length
    return picture


def screen(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    """A bezel around wallpaper and overlapping windows."""
    hue = rng.random()
    picture = ramp(0.5 + 0.3 * clouds(rng, width, height, (3, 3), 1), hsv(hue, 0.8, 0.3), hsv(hue + 0.15, 0.6, 0.8))
    for _ in range(3):
        across = int(width * rng.uniform(0.25, 0.45))
        down = min(int(across * rng.choice([0.45, 0.8, 1.0])), int(0.85 * height))
        left, top = int(rng.integers(width - across)), int(rng.integers(height - down))
        ground, ink = ((WHITE, (120,) * 3), ((44, 38, 36), hsv(rng.random(), 0.5, 0.8)))[rng.integers(2)]
        block(picture, left, top, across, down, ground)
        block(picture, left, top, across, 16, (150, 140, 135))
        small_print(rng, picture, (left + 10, top + 28, left + across - 10, top + down - 6), 13, ink)
    cv2.rectangle(picture, (0, 0), (width - 1, height - 1), BLACK, min(width, height) // 14)
    return picture


def page(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    picture, margin = sheet(width, height, WHITE), width // 9
    write(picture, word(rng, 4), margin, 1.6 * margin, margin / 2.5, BLACK)
    small_print(rng, picture, (margin, 2 * margin, width - margin, height // 2), 12, (125,) * 3)
    colour = hsv(rng.random(), 0.6, 0.75)
    for bar, share in enumerate(rng.uniform(0.08, 0.3, 7)):
        block(picture, margin * (bar + 1), height * (0.88 - share), 0.7 * margin, height * share, colour)
    return picture


def book(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    hue = rng.random()
    picture = sheet(width, height, hsv(hue, rng.uniform(0.4, 0.8), rng.uniform(0.3, 0.7)))
    block(picture, 0, 0.14 * height, width, 0.2 * height, hsv(hue + 0.1, 0.15, 0.9))
    write(picture, word(rng, 3), 0.12 * width, 0.28 * height, width / 9, BLACK)
    for ring in range(1, 4):
        disc(picture, (width / 2, 0.66 * height), ring * width / 11, hsv(hue + 0.12 * ring, 0.5, 0.85), width // 40)
    return picture


def note(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    picture = sheet(width, height, hsv(rng.choice([0.14, 0.3, 0.92]), 0.5, 0.95))
    for line in range(1, 4):
        write(
            picture, word(rng, int(rng.integers(2, 4))).lower(), width / 8, line * height / 4, height / 9, (120, 60, 40)
        )
    return picture


def phone(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    picture, pitch = sheet(width, height, (34, 27, 24)), width / 4.6
    for row in range(int(rng.integers(7))):
        for column in range(4):
            colour = hsv(rng.random(), 0.6, 0.8)
            block(picture, (0.45 + column) * pitch, (1 + row) * pitch, 0.7 * pitch, 0.7 * pitch, colour, 5)
    return picture


def mug(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    """From above."""
    picture, centre = sheet(width, height, WHITE), (width / 2, height / 2)
    disc(picture, centre, 0.44 * width, (175, 180, 184))
    disc(picture, (width / 2, 0.58 * height), 0.36 * width, hsv(0.07, 0.75, rng.uniform(0.2, 0.45)))
    return picture


def pen(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    hue, across = rng.random(), np.abs(np.linspace(-0.8, 1.2, height))[:, None].repeat(width, 1)
    picture = ramp(across, hsv(hue, 0.6, 0.9), hsv(hue, 0.9, 0.35))
    block(picture, 0.75 * width, 0, 0.06 * width, height, (190,) * 3)
    return picture
