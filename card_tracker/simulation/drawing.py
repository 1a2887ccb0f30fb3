"""Strokes from which the artwork is made. Pictures are uint8 sRGB, in BGR order."""

from __future__ import annotations

import colorsys

import cv2
import numpy as np

Colour = tuple[float, ...]
WHITE: Colour = (238, 240, 241)
BLACK: Colour = (30, 28, 28)


def hsv(hue: float, saturation: float, value: float) -> Colour:
    return tuple(255 * channel for channel in colorsys.hsv_to_rgb(hue % 1, saturation, value)[::-1])


def sheet(width: int, height: int, colour: Colour) -> np.ndarray:
    return cv2.merge([np.full((height, width), round(channel), np.uint8) for channel in colour])


def clouds(rng: np.random.Generator, width: int, height: int, cells: tuple[int, int], octaves: int = 3) -> np.ndarray:
    """Smooth noise of about unit deviation, with `cells` across and down at its coarsest."""
    total: np.ndarray = np.zeros((cells[1], cells[0]), np.float32)
    for octave in range(octaves):
        shape = (min(cells[0] << octave, width), min(cells[1] << octave, height))
        total = cv2.resize(total, shape, interpolation=cv2.INTER_CUBIC)
        total = total + rng.standard_normal(shape[::-1], np.float32) * 0.55**octave
    return cv2.resize(total, (width, height), interpolation=cv2.INTER_CUBIC)


def ramp(amount: np.ndarray, *colours: Colour) -> np.ndarray:
    """A picture that runs through the colours as `amount` goes from 0 to 1."""
    stops = np.linspace(0, 255, len(colours))
    table = np.stack([np.interp(np.arange(256), stops, channel) for channel in zip(*colours, strict=True)], axis=-1)
    index = (np.clip(amount, 0, 1) * 255).astype(np.uint8)
    return cv2.LUT(cv2.cvtColor(index, cv2.COLOR_GRAY2BGR), table[None].astype(np.uint8))


def block(
    picture: np.ndarray, x: float, y: float, width: float, height: float, colour: Colour, radius: int = 0
) -> None:
    """A filled rectangle, with rounded corners if given a radius."""
    left, top, right, bottom = round(x), round(y), round(x + width), round(y + height)
    cv2.rectangle(picture, (left + radius, top), (right - radius, bottom), colour, cv2.FILLED)
    if radius:
        cv2.rectangle(picture, (left, top + radius), (right, bottom - radius), colour, cv2.FILLED)
        for column in (left + radius, right - radius):
            for row in (top + radius, bottom - radius):
                cv2.circle(picture, (column, row), radius, colour, cv2.FILLED)


def disc(
    picture: np.ndarray,
    centre: tuple[float, float] | np.ndarray,
    radius: float,
    colour: Colour,
    stroke: int = cv2.FILLED,
) -> None:
    cv2.circle(picture, (round(centre[0]), round(centre[1])), round(radius), colour, stroke, cv2.LINE_AA)


def write(picture: np.ndarray, text: str, x: float, y: float, height: float, colour: Colour) -> None:
    """Text whose capitals are about `height` pixels tall, standing on row y."""
    stroke = max(1, round(height / 11))
    cv2.putText(picture, text, (round(x), round(y)), cv2.FONT_HERSHEY_SIMPLEX, height / 22, colour, stroke, cv2.LINE_AA)


def word(rng: np.random.Generator, syllables: int) -> str:
    """Something that can be pronounced, and means nothing."""
    return "".join("BDKLMNRSTFP"[rng.integers(11)] + "AEIOU"[rng.integers(5)] for _ in range(syllables))


def small_print(
    rng: np.random.Generator, picture: np.ndarray, area: tuple[int, int, int, int], pitch: int, colour: Colour
) -> None:
    """Lines of words too small to read, filling left, top, right, bottom."""
    left, top, right, bottom = area
    for row in range(top, bottom - pitch // 2, pitch):
        column, end = left, left + (right - left) * rng.uniform(0.55, 1)
        while (length := int(pitch * rng.uniform(0.8, 3))) + column < end:
            block(picture, column, row, length, 0.33 * pitch, colour)
            column += length + pitch // 2
