"""Cards in a place: held, scattered, in rows, fans and piles. Then the light, and a camera."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from card_tracker.features.detect.networks import pairs
from training.drawing import faces, places
from training.drawing.canvas import HEIGHT, WIDTH, Canvas, Finish, Kind, streaked
from training.drawing.faces import Flat
from training.drawing.places import Plane, anywhere, heading
from training.drawing.studio import Studio, blend, filled, rounded, shade

_LEAST_OUTLINE = 0.45  # share that must show; a card with less counts as so much hidden, and is not judged


def draw(studio: Studio) -> tuple[bytes, np.ndarray]:
    """A JPEG, and its `Canvas.labels`."""
    size = studio.log_between(32, 110) if studio.chance(0.27) else studio.log_between(90, 400)
    table = Plane(studio, complex(WIDTH, HEIGHT) / 2, abs(studio.rng.normal(0, 25)) % 62)
    place = studio.weighted({"desk": 4.2, "room": 3.5, "photograph": 2.3})
    canvas = {"desk": lambda _: places.desk(studio, table), "room": places.room, "photograph": places.photograph}[
        place
    ](studio)
    for _ in range(studio.weighted({0: 5, 1: 2, 3: 2})):
        places.litter(canvas, anywhere(studio), studio.log_between(30, 250))
    if place != "desk" and studio.chance(0.4):  # the lens is focused on the cards
        canvas.pixels[:] = cv2.GaussianBlur(canvas.pixels, (0, 0), studio.between(0.5, 2))
    if studio.chance(0.8 if place == "desk" else 0.2):
        _lay_out(canvas, table, size)
    elif studio.chance(0.8):
        for _ in range(studio.count(1, int(np.clip(420 / size, 1, 5)))):
            _hold(canvas, size * studio.log_between(0.7, 1.3))
    _light(studio, canvas.pixels)
    quality = [cv2.IMWRITE_JPEG_QUALITY, studio.count(45, 95)]
    photo, labels = _photographed(studio, canvas.pixels), canvas.labels()
    for label in labels:
        if label[8] != Kind.OTHER and _discernible(photo, label[:8].view(np.complex64)) < _LEAST_OUTLINE:
            label[9] = min(label[9], _LEAST_OUTLINE)
    return cv2.imencode(".jpg", photo, quality)[1].tobytes(), labels


def _discernible(photo: np.ndarray, corners: np.ndarray) -> float:
    """The share of an outline that shows as a step or a shadow's line. A network must not learn to imagine cards."""
    runs = np.roll(corners, -1) - corners
    along = corners[:, None] + runs[:, None] * np.linspace(0.1, 0.9, 24)
    pixels = along + (1j * runs / np.abs(runs))[:, None] * np.linspace(-3, 3, 5)[:, None, None]
    seen = cv2.remap(photo, pairs(pixels.reshape(5, -1)), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    stretches = seen.reshape(5, 12, 8, -1).mean(2)
    return float(np.mean(np.ptp(stretches, axis=0).max(1) > 6))


def _lay_out(canvas: Canvas, table: Plane, size: float) -> None:
    studio = canvas.studio
    layout = studio.weighted({"scattered": 5.5, "rows": 2.5, "fan": 1, "pile": 1})
    angle = studio.pick([studio.between(0, 7), studio.rng.normal(0, 0.1), np.pi / 2 + studio.rng.normal(0, 0.1)])
    most = int(np.clip(2.2 * (330 / size) ** 1.3, 1, 12))
    count = studio.count(1, most) if layout == "scattered" else studio.count(2, max(most, 3) if layout == "rows" else 5)
    cards = faces.deck(studio, min(count, 4))
    height, width = np.array(cards[0].alpha.shape) * size / np.hypot(*cards[0].alpha.shape)
    gap, columns = size * studio.log_between(0.01, 0.2), int(np.ceil(np.sqrt(count)))
    middle, spread = 70 * studio.between(0, 1) * heading(studio), studio.between(0.15, 0.55)
    shadow = studio.log_between(0.003, 0.025) * heading(studio)
    finish = Finish(studio.between(0.6, 1.08), shadow, studio.between(0, 0.6) * studio.chance(0.8))
    if studio.chance(0.2):  # white on white, black on black
        tone = np.array(cards[0].pixels[3, 30]) * finish.gain * studio.between(0.75, 1.05)
        blend(
            canvas.pixels,
            filled(WIDTH, HEIGHT, tuple(tone)),
            np.full((HEIGHT, WIDTH), studio.between(0.7, 0.98), np.float32),
        )
        finish = replace(finish, darkness=studio.between(0.1, 0.45))
    for index in range(count):
        if layout == "scattered":
            centre = anywhere(studio, 0.25 * size) - complex(WIDTH, HEIGHT) / 2
            turn = angle + index * studio.between(0, 7)
        elif layout == "rows":
            row, column = np.array(divmod(index, columns)) - (columns - 1) / 2
            centre = middle + np.exp(1j * angle) * complex(column * (width + gap), row * (height + gap))
            turn = angle + studio.rng.normal(0, min(gap / size / 2, 0.06))
        elif layout == "fan":
            turn = angle + index * spread
            centre = middle + 0.5j * size * (np.exp(1j * angle) - np.exp(1j * turn))
        else:
            centre = middle + spread * size * studio.between(0, 0.7) * heading(studio)
            turn = angle + studio.rng.normal(0, spread)
        card = cards[index % len(cards)]
        if (corners := table.place(card, centre, size, turn)) is not None:
            rim = studio.between(0.002, 0.05 if studio.chance(0.1) else 0.008) * heading(studio)
            _put(canvas, card, corners, replace(finish, gain=finish.gain * studio.between(0.95, 1.03), rim=rim))
            if studio.chance(0.3 / count):
                _grip(canvas, corners) if studio.chance(0.4) else places.litter(
                    canvas, studio.pick(corners.tolist()) * 0.6 + 0.4 * corners.mean(), size * studio.between(0.4, 1.2)
                )


def _hold(canvas: Canvas, size: float) -> None:
    studio, (card,) = canvas.studio, faces.deck(canvas.studio, 1)
    tilt = studio.between(55, 78) if studio.chance(0.15) and size > 70 else abs(studio.rng.normal(0, 27)) % 60
    angle = studio.between(0, 7) if studio.chance(0.7) else studio.rng.normal(0, 0.15)
    corners = Plane(studio, anywhere(studio, 0.12 * size), tilt).place(card, 0, size, angle)
    if corners is None:
        return
    is_gripped = studio.chance(0.4)
    if is_gripped and studio.chance(0.5):  # the palm, behind
        away = size * heading(studio)
        canvas.capsules([(corners.mean() + 0.35 * away, corners.mean() + 2 * away, 0.36 * size)], _skin(studio))
    streak = studio.log_between(0.015, 0.14) * heading(studio) * studio.chance(0.25)
    rim = 0.008 * np.sin(np.radians(tilt)) * heading(studio)
    _put(canvas, card, corners, Finish(studio.between(0.55, 1.08), rim=rim, streak=streak))
    if is_gripped:
        _grip(canvas, corners)


def _put(canvas: Canvas, card: Flat, corners: np.ndarray, finish: Finish) -> None:
    """With what happens to real cards: uneven light, glare, a bow and a sleeve."""
    studio, (height, width) = canvas.studio, card.alpha.shape
    pixels, alpha = card.pixels.copy(), card.alpha
    shade(pixels, 1 + studio.between(0, 0.08) * studio.clouds(width, height, 2, 2))
    if studio.chance(0.25):
        blend(pixels, filled(width, height, (255, 255, 255)), _highlight(studio, width, height))
    if studio.chance(0.15):
        x, y = np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32))
        if studio.chance(0.5):
            y += studio.between(-5, 5) * (1 - (2 * x / width - 1) ** 2)
        else:
            x += studio.between(-5, 5) * (1 - (2 * y / height - 1) ** 2)
        pixels = cv2.remap(pixels, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        alpha = cv2.remap(alpha, x, y, cv2.INTER_LINEAR)
    if studio.chance(0.08):
        is_clear, margin = studio.chance(0.7), studio.between(1.04, 1.16)
        film = rounded(64, 64, studio.between(0, 3)) * np.float32(studio.between(0.08, 0.45) if is_clear else 1)
        sleeve = Flat(filled(64, 64, studio.white() if is_clear else studio.colour()), film, [])
        margin = margin if is_clear else 1.045
        canvas.paste(sleeve, corners.mean() + margin * (corners - corners.mean()), finish)
    canvas.paste(
        replace(card, pixels=pixels, alpha=alpha), corners, finish, Kind.ROUNDED if card.is_rounded else Kind.SHARP
    )


def _highlight(studio: Studio, width: int, height: int) -> np.ndarray:
    places, reach = studio.rng.random(2), studio.rng.uniform(0.1, 0.45, 2)
    across, down = (
        np.exp(-(((np.linspace(0, 1, n) - places[i]) / reach[i]) ** 2)) for i, n in enumerate((width, height))
    )
    return np.minimum(studio.between(0.15, 1.5) * across * down[:, None], 1).astype(np.float32)


def _skin(studio: Studio) -> np.ndarray:
    return np.array([studio.between(0.5, 0.75), studio.between(0.66, 0.8), 1]) * studio.between(80, 240)


def _grip(canvas: Canvas, corners: np.ndarray) -> None:
    """A thumb on a side or a corner, fingertips on opposite sides, or a fist round one end."""
    studio, skin, size = canvas.studio, _skin(canvas.studio), float(np.abs(corners[:2] - corners[2:]).mean())
    radius, bones, start = size * studio.between(0.065, 0.105), [], studio.count(0, 3)
    is_fist = studio.chance(0.35)
    if is_fist and abs(corners[start] - corners[start - 1]) > abs(corners[start - 1] - corners[start - 2]):
        start -= 1
    for side in (start, start - 2)[: 1 if is_fist else studio.count(1, 2)]:
        first, run = corners[side - 1 if side > -3 else 3], corners[side] - corners[side - 1 if side > -3 else 3]
        outward = (first + run / 2 - corners.mean()) / abs(first + run / 2 - corners.mean())
        outward *= np.exp(1j * studio.rng.normal(0, 0.3))
        along = (
            np.linspace(0.05, 0.95, 4)
            if is_fist
            else studio.between(0, 1) + np.arange(studio.pick([1, 1, 2, 3])) * 2 * radius / abs(run)
        )
        depth = size * studio.between(-0.06, 0.14)
        for foot in first + run * along:
            bones.append(
                (
                    foot - outward * depth * studio.between(0.7, 1.2),
                    foot + outward * size * studio.between(0.4, 0.8),
                    radius,
                )
            )
        if is_fist:
            bones.append(
                (
                    first + run * studio.between(0.2, 0.8) - outward * size * studio.between(0.1, 0.3),
                    first + outward * size / 2,
                    1.15 * radius,
                )
            )
        if studio.chance(0.6):
            palm = first + run * along.mean() + outward * size * 0.8
            bones.append((palm, palm + outward * size, 0.35 * size))
    canvas.capsules(bones, skin)


def _light(studio: Studio, pixels: np.ndarray) -> None:
    gain = 1 + studio.between(0, 0.2) * studio.clouds(WIDTH // 4, HEIGHT // 4, 3, 3)
    if studio.chance(0.2):  # the shadow of a hand or a phone
        shadow = (studio.clouds(WIDTH // 4, HEIGHT // 4, 4, 3) > 0.5).astype(np.float32)
        gain *= 1 - studio.between(0.15, 0.6) * cv2.GaussianBlur(shadow, (0, 0), studio.log_between(0.5, 5))
    shade(pixels, cv2.resize(gain, (WIDTH, HEIGHT)))
    if studio.chance(0.12):
        blend(pixels, filled(WIDTH, HEIGHT, studio.white()), 0.6 * _highlight(studio, WIDTH, HEIGHT))


def _photographed(studio: Studio, pixels: np.ndarray) -> np.ndarray:
    if studio.chance(0.12):
        pixels = streaked(pixels, studio.between(2, 9) * heading(studio))
    pixels = cv2.GaussianBlur(
        pixels, (0, 0), studio.between(0.35, 0.9) if studio.chance(0.8) else studio.between(0.9, 2.2)
    )
    if studio.chance(0.25):
        amount = studio.between(0.3, 1.2)
        pixels = cv2.addWeighted(pixels, 1 + amount, cv2.GaussianBlur(pixels, (7, 7), 1.5), -amount, 0)
    exposure = studio.between(0.25, 0.6) if studio.chance(0.1) else studio.between(0.8, 1.3)
    tint = np.exp(studio.rng.normal(0, studio.pick([0.04, 0.04, 0.2]), 3))
    pixels = cv2.transform(pixels, np.diag(exposure * tint))
    pixels = cv2.add(pixels, studio.grain(WIDTH, HEIGHT) * np.float32(studio.log_between(0.5, 6)), dtype=cv2.CV_8U)
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY) if studio.chance(0.08) else pixels
