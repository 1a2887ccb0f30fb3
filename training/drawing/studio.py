"""Random colours, textures, text and symbols, and a sheet to print them on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from training.assets import Assets

_T = TypeVar("_T")
Colour = tuple[float, ...]
Box = tuple[float, float, float, float]  # left, top, right and bottom, as shares of a sheet
_LETTERS = ["ABCDEFGHIJKLMNOPQRSTUVWXYZ   ", "aabcdeeefghiiklmnnooprssttuvwy      ", "0123456789  "]
_SYMBOLS = "♠♥♦♣★●■▲◆☀☂☎☘☯♞♛✈✿❄⚑⚙⬟◐◇○□△♡♢✚➤"


class Studio:
    """The one source of chance while drawing."""

    def __init__(self, assets: Assets, seed: int) -> None:
        self.assets, self.rng = assets, np.random.default_rng(seed)
        fonts = [ImageFont.truetype(str(path), 22) for path in assets.fonts]
        symbols = ImageFont.truetype(str(next(path for path in assets.fonts if path.stem == "DejaVuSans")), 80)
        texts = ("".join(self.rng.choice(list(self.pick(_LETTERS)), 48)).strip() for _ in range(600))
        self.lines = [_lettering(text, self.pick(fonts)) for text in texts]
        self.symbols = [_lettering(symbol, symbols) for symbol in _SYMBOLS]
        self.ranks = [_lettering(rank, font) for rank in [*"A23456789JQK", "10"] for font in fonts[::3]]
        self.noise = self.rng.standard_normal((1024, 1024, 3), np.float32)

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.rng.random()

    def log_between(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.rng.random())

    def count(self, low: int, high: int) -> int:
        return int(self.rng.integers(low, high + 1))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def pick(self, options: Sequence[_T]) -> _T:
        return options[self.count(0, len(options) - 1)]

    def weighted(self, options: dict[_T, float]) -> _T:
        weights = np.cumsum(list(options.values()))
        return list(options)[int(np.searchsorted(weights, self.rng.random() * weights[-1]))]

    def white(self) -> Colour:
        return tuple((self.between(205, 250) + self.rng.uniform(-9, 5, 3)).tolist())

    def black(self) -> Colour:
        return tuple((self.between(8, 45) + self.rng.uniform(-6, 6, 3)).tolist())

    def hue(self) -> Colour:
        hsv = np.array([[[self.count(0, 179), self.count(10, 240), self.count(50, 255)]]], np.uint8)
        return tuple(cv2.cvtColor(hsv, cv2.COLOR_HSV2BGR)[0, 0].astype(float).tolist())

    def brown(self) -> Colour:
        red, warmth = self.between(50, 230), self.between(0.1, 0.65)
        return red * (1 - warmth), red * (1 - warmth * self.between(0.4, 0.7)), red

    def colour(self) -> Colour:
        return self.weighted({self.white: 3, self.black: 1.5, self.hue: 5})()

    def household(self) -> Colour:
        """Rooms are mostly white, grey, black and wood."""
        grey = (self.between(60, 200),) * 3
        return self.pick([self.white(), self.white(), self.black(), self.brown(), self.brown(), self.hue(), grey])

    def ink(self, ground: Any) -> Colour:
        return self.hue() if self.chance(0.2) else self.black() if np.mean(ground) > 115 else self.white()

    def grain(self, width: int, height: int) -> np.ndarray:
        """White noise (height, width, 3)."""
        top, left = self.count(0, 1024 - height), self.count(0, 1024 - width)
        return self.noise[top : top + height, left : left + width]

    def clouds(self, width: int, height: int, across: int, down: int) -> np.ndarray:
        """Smooth noise (height, width), with so many bumps."""
        return cv2.resize(self.grain(across, down)[..., 0].copy(), (width, height), interpolation=cv2.INTER_CUBIC)

    def photo(self, width: int, height: int, everyday: float = 0.55, least: float = 0.2) -> np.ndarray:
        """A part of a photograph, at least this share of it across."""
        whole = self.pick(self.assets.everyday if self.chance(everyday) else self.assets.wallpapers)
        scale = self.between(least, 1) * min(whole.shape[1] / width, whole.shape[0] / height)
        across, down = max(int(width * scale), 1), max(int(height * scale), 1)
        top, left = self.count(0, whole.shape[0] - down), self.count(0, whole.shape[1] - across)
        part = resized(whole[top : top + down, left : left + across], width, height)
        part = cv2.flip(part, 1) if self.chance(0.5) else part
        return cv2.transform(part, np.eye(3)[self.rng.permutation(3)]) if self.chance(0.3) else part


class Sheet:
    """A picture being printed. It notes its panels, which a detector could take for a card."""

    def __init__(self, studio: Studio, width: int, height: int, colour: Colour) -> None:
        self.studio, self.colour, self.pixels = studio, colour, filled(width, height, colour)
        self.panels: list[Box] = []

    def part(self, box: Box) -> np.ndarray:
        height, width = self.pixels.shape[:2]
        left, top = min(max(round(box[0] * width), 0), width - 1), min(max(round(box[1] * height), 0), height - 1)
        return self.pixels[top : max(round(box[3] * height), top + 1), left : max(round(box[2] * width), left + 1)]

    def inset(self, margin: float) -> Box:
        """The box that lies this share of the longer side inside the outline."""
        y, x = margin * max(self.pixels.shape) / np.array(self.pixels.shape[:2])
        return x, y, 1 - x, 1 - y

    def fill(self, box: Box, colour: Colour) -> None:
        part = self.part(box)
        cv2.rectangle(part, (0, 0), part.shape[1::-1], colour, -1)

    def panel(self, box: Box, content: Colour | np.ndarray | None, line: Colour | None = None) -> None:
        part = self.part(box)
        if isinstance(content, np.ndarray):
            part[:] = resized(content, *part.shape[1::-1])
        elif content:
            self.fill(box, content)
        if line:
            cv2.rectangle(part, (0, 0), (part.shape[1] - 1, part.shape[0] - 1), line, self.studio.count(1, 3))
        self.panels.append(box)

    def picture(self, box: Box, line: Colour | None = None, opacity: float = 1.0) -> None:
        part = self.part(box)
        self.panel(box, cv2.addWeighted(self.studio.photo(*part.shape[1::-1]), opacity, part, 1 - opacity, 0), line)

    def stamp(self, mask: np.ndarray, box: Box, colour: Colour) -> None:
        part = self.part(box)
        blend(part, filled(part.shape[1], part.shape[0], colour), resized(mask, *part.shape[1::-1]))

    def symbol(self, mask: np.ndarray, x: float, y: float, size: float, colour: Colour) -> None:
        """Centred there, and this share of the longer side high."""
        down, across = size / 2 * max(self.pixels.shape) / np.array(self.pixels.shape[:2])
        across *= mask.shape[1] / mask.shape[0]
        self.stamp(mask, (x - across, y - down, x + across, y + down), colour)

    def text(self, box: Box, lines: int = 1, ragged: float = 0.4) -> None:
        left, top, right, bottom = box
        ink, pitch = self.studio.ink(cv2.mean(self.part(box))[:3]), (bottom - top) / lines
        for row in range(lines):
            end = right - (right - left) * self.studio.between(0, ragged)
            place, mask = (left, top + row * pitch, end, top + (row + 0.8) * pitch), self.studio.pick(self.studio.lines)
            height, width = self.part(place).shape[:2]
            self.stamp(mask[:, : max(mask.shape[0] * width // height, 2)], place, ink)


def filled(width: int, height: int, colour: Colour) -> np.ndarray:
    return cv2.rectangle(np.empty((height, width, 3), np.uint8), (0, 0), (width, height), colour, -1)


def resized(picture: np.ndarray, width: int, height: int) -> np.ndarray:
    while picture.shape[1] > 2 * width and picture.shape[0] > 2 * height:
        picture = cv2.resize(picture, (picture.shape[1] // 2, picture.shape[0] // 2))
    return cv2.resize(picture, (width, height))


def blend(under: np.ndarray, over: np.ndarray, alpha: np.ndarray) -> None:
    under[:] = cv2.blendLinear(over, under, alpha, 1 - alpha)


def shade(picture: np.ndarray, gain: np.ndarray) -> None:
    """Multiply by a gain for each pixel."""
    picture[:] = cv2.multiply(picture, cv2.cvtColor(gain.astype(np.float32), cv2.COLOR_GRAY2BGR), dtype=cv2.CV_8U)


def rounded(width: int, height: int, radius: float) -> np.ndarray:
    """The coverage of a rectangle with round corners."""
    mask, reach = np.ones((height, width), np.float32), min(int(radius) + 1, width // 2, height // 2)
    ticks = np.maximum(radius - 0.5 - np.arange(reach), 0)
    for corner in (mask, mask[::-1], mask[:, ::-1], mask[::-1, ::-1]) if radius > 0.5 else ():
        corner[:reach, :reach] = np.clip(radius + 0.5 - np.hypot(ticks, ticks[:, None]), 0, 1)
    return mask


def _lettering(text: str, font: ImageFont.FreeTypeFont) -> np.ndarray:
    left, top, right, bottom = (int(edge) for edge in font.getbbox(text))
    picture = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(picture).text((-left, -top), text, 255, font)
    return np.asarray(picture, np.float32) / 255
