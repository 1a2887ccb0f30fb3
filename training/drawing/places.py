"""Where cards are seen: desks, cloths and carpets, photographs, and rooms full of rectangles."""

from __future__ import annotations

import cv2
import numpy as np

from training.drawing import things
from training.drawing.canvas import HEIGHT, WIDTH, Canvas, Finish, Kind
from training.drawing.faces import Flat
from training.drawing.studio import Studio, filled, shade

_RECTANGLE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) / 2


class Plane:
    """A plane before a pinhole camera. At its origin, a unit of length is a pixel long."""

    def __init__(self, studio: Studio, origin: complex, tilt: float) -> None:
        self._focal, axis = WIDTH * studio.log_between(0.7, 2.5), studio.between(0, 2 * np.pi)
        self._rotation = cv2.Rodrigues(np.radians(tilt) * np.array([np.cos(axis), np.sin(axis), 0]))[0]
        self._origin = origin

    def rectangle(self, centre: complex, width: float, height: float, angle: float) -> np.ndarray | None:
        flat = centre + np.exp(1j * angle) * (_RECTANGLE[:, 0] * width + 1j * _RECTANGLE[:, 1] * height)
        x, y, z = self._rotation[:, :2] @ np.array([flat.real, flat.imag])
        return None if z.min() < -0.6 * self._focal else self._origin + (x + 1j * y) / (1 + z / self._focal)

    def place(self, flat: Flat, centre: complex, diagonal: float, angle: float) -> np.ndarray | None:
        height, width = np.array(flat.alpha.shape) * diagonal / np.hypot(*flat.alpha.shape)
        return self.rectangle(centre, width, height, angle)


def anywhere(studio: Studio, margin: float = 0.0) -> complex:
    return complex(studio.between(margin, WIDTH - margin), studio.between(margin, HEIGHT - margin))


def heading(studio: Studio) -> complex:
    return complex(np.exp(1j * studio.between(0, 2 * np.pi)))


def surface(studio: Studio, width: int = WIDTH, height: int = HEIGHT) -> np.ndarray:
    """Plain, wood, carpet, marble, folded cloth or ruled paper."""
    kind = studio.weighted({"plain": 3, "wood": 2.5, "carpet": 1.5, "marble": 1, "cloth": 1.5, "ruled": 0.5})
    pixels = filled(
        width, height, studio.brown() if kind == "wood" else studio.pick([studio.household, studio.colour])()
    )
    gain = 1 + studio.between(0, 0.05) * studio.clouds(width, height, 5, 4)
    if kind == "wood":
        for rings in (studio.count(8, 30), studio.count(40, 160)):
            gain += studio.between(0.02, 0.12) * studio.clouds(width, height, studio.count(2, 8), rings)
    elif kind == "carpet":
        coarseness = studio.between(1, 6)
        gain += studio.between(0.04, 0.3) * studio.clouds(
            width, height, int(width / coarseness), int(height / coarseness)
        )
    elif kind in ("marble", "cloth"):
        for bumps in (4, 9, 25)[: 2 + (kind == "marble")]:
            gain += studio.between(0.05, 0.3) * (np.abs(studio.clouds(width, height, bumps, studio.count(3, 12))) - 0.7)
    elif kind == "ruled":
        gain[:: studio.count(8, 40)] *= studio.between(0.4, 0.9)
        gain[:, :: studio.pick([studio.count(8, 40), width])] *= studio.between(0.4, 0.9)
    shade(pixels, gain)
    turn = cv2.getRotationMatrix2D((width / 2, height / 2), studio.between(0, 180), 1.2)
    return cv2.warpAffine(pixels, turn, (width, height), borderMode=cv2.BORDER_REFLECT)


def desk(studio: Studio, plane: Plane) -> Canvas:
    canvas = Canvas(studio, surface(studio))
    if studio.chance(0.35):  # a mat, a laptop, a tiled floor or the desk's edge
        mat = Flat(_ground(studio, 320, 240), np.ones((240, 320), np.float32), [])
        flat = studio.weighted({things.tiles: 1, things.keyboard: 1, (lambda _: mat): 2})(studio)
        corners = plane.place(flat, 150 * heading(studio), studio.between(600, 1100), studio.between(0, 7))
        if corners is not None:
            canvas.paste(flat, corners, Finish(shadow=0.004 * heading(studio), darkness=0.4))
    for _ in range(studio.weighted({0: 4, 1: 3, 2: 2, 4: 1})):
        flat, centre = things.gadget(studio), anywhere(studio) - complex(WIDTH, HEIGHT) / 2
        if (corners := plane.place(flat, centre, studio.log_between(30, 330), studio.between(0, 7))) is not None:
            thickness = studio.between(0, 0.04) * heading(studio)
            finish = Finish(studio.between(0.7, 1.05), thickness * 0.7 + 0.005, studio.between(0.1, 0.6), thickness)
            canvas.paste(flat, corners, finish)
    return canvas


def photograph(studio: Studio) -> Canvas:
    return Canvas(studio, studio.photo(WIDTH, HEIGHT, everyday=0.8, least=0.45))


def room(studio: Studio) -> Canvas:
    """Upright boxes, the farthest first, before a camera that looks slightly down. Lengths are in metres."""
    canvas = photograph(studio) if studio.chance(0.5) else Canvas(studio, surface(studio))
    focal, yaw = WIDTH * studio.between(0.7, 1.3), studio.between(-0.8, 0.8)
    camera = cv2.Rodrigues(np.array([studio.between(-0.05, 0.5), 0, studio.rng.normal(0, 0.05)]))[0]
    light = studio.rng.uniform([0.45, 0.45, 0.7], 1.15)
    for depth in np.sort(studio.rng.uniform(1.5, 6, studio.count(5, 13)))[::-1]:
        front, pixel = things.fixture(studio), anywhere(studio) - complex(WIDTH, HEIGHT) / 2
        centre = depth * np.array([pixel.real / focal, pixel.imag / focal, 1])
        diagonal = depth / focal * studio.log_between(25, 150) * (depth / 1.5) ** 0.9
        height, width = np.array(front.alpha.shape) * diagonal / np.hypot(*front.alpha.shape)
        is_box = studio.chance(0.5) and not front.is_rounded
        extent = np.array([width, height, diagonal * (studio.between(0.15, 0.7) if is_box else 0.03)])
        turn = yaw - studio.pick([0, 0, np.sign(yaw) * np.pi / 2]) + studio.rng.normal(0, 0.1)
        rotation = camera @ cv2.Rodrigues(np.array([0, turn, 0]))[0]
        body = Flat(surface(studio, 64, 64), np.ones((64, 64), np.float32), [])
        if studio.chance(0.6):
            body.pixels[:] = front.pixels[0, 0]
        for axis, way in ((0, 1), (0, -1), (1, 1), (1, -1), (2, -1)):
            face = np.roll(_RECTANGLE + np.array([0, 0, way / 2]), axis + 1, axis=1)[::-way]
            x, y, z = (centre + (face * extent) @ rotation.T).T
            corners = focal * (x + 1j * y) / z + complex(WIDTH, HEIGHT) / 2
            if z.min() > 0.3 and ((corners[2] - corners[0]).conjugate() * (corners[3] - corners[1])).imag > 20:
                shadow = (0.02j * heading(studio) + 0.01j, studio.between(0, 0.5)) if axis == 2 else (0j, 0.0)
                kind = Kind.OTHER if axis == 2 or is_box else None
                canvas.paste(front if axis == 2 else body, corners, Finish(light[axis], *shadow), kind)
        if studio.chance(0.3):
            litter(canvas, anywhere(studio), studio.log_between(30, 200))
    return canvas


def litter(canvas: Canvas, centre: complex, size: float) -> None:
    """A thing of no regular shape: a cut-out photograph, a pen or a scrap."""
    studio = canvas.studio
    if studio.chance(0.25):
        reach = size * heading(studio) / 2
        canvas.capsules(
            [(centre - reach, centre + reach, size * studio.between(0.01, 0.07))], np.array(studio.colour())
        )
        return
    if studio.chance(0.65):
        cutout = studio.pick(studio.assets.cutouts)
        flat = Flat(cutout[..., :3].copy(), cutout[..., 3] / np.float32(255), [])
    else:
        points = studio.rng.integers(0, 96, (studio.pick([3, 5, 7, 30]), 2)).astype(np.int32)
        mask = cv2.fillPoly(np.zeros((96, 96), np.uint8), [cv2.convexHull(points)], (255,), cv2.LINE_AA)
        flat = Flat(_ground(studio, 96, 96), mask / np.float32(255), [])
    corners = Plane(studio, centre, 0).place(flat, 0, size, studio.between(0, 7))
    assert corners is not None
    canvas.paste(flat, corners, Finish(studio.between(0.6, 1), 0.02 * heading(studio), studio.between(0, 0.5)), None)


def _ground(studio: Studio, width: int, height: int) -> np.ndarray:
    return studio.photo(width, height) if studio.pick([False, True]) else surface(studio, width, height)
