"""From light to pixel values: optics, noise and the camera's own processing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

_FLICKER_RATE = 100.0  # Hz: lamps on 50 Hz mains
_BEAT = 1.013  # no camera is locked to the mains, so the bands drift
_SHARPENING_SIGMA = 1.0  # pixels
_NOISE_BANK = 2**21  # slicing stored normal deviates at a random offset is ten times quicker than drawing them


class ToneCurve(NamedTuple):
    """code = (1 + lift) light^(1 / gamma) - lift, joined to a straight toe below the knee."""

    gamma: float
    lift: float = 0.0
    knee: float = 1e-4

    def encode(self, light: np.ndarray) -> np.ndarray:
        """Linear float32 light to codes up to 1. Noise can carry them below 0."""
        powered = cv2.pow(np.clip(light, np.float32(self.knee), np.float32(1)), 1 / self.gamma)
        powered *= 1 + self.lift
        powered -= self.lift
        toe_slope = ((1 + self.lift) * self.knee ** (1 / self.gamma) - self.lift) / self.knee
        return np.minimum(powered, light * np.float32(toe_slope), out=powered)


SRGB = ToneCurve(2.4, 0.055, 0.0031308)
BT709 = ToneCurve(1 / 0.45, 0.099, 0.018)


@dataclass(frozen=True)
class Sensor:
    """Light of 1 is white. The defaults are a good webcam in a bright room."""

    exposure: float = 0.004  # seconds
    blur: float = 0.7  # sigma of the optics, in pixels
    gain: float = 1.0  # on the scene's light
    full_well: float = 12000.0  # electrons at white, which sets the shot noise; infinite for no noise at all
    read_noise: float = 4.0  # electrons
    flicker: float = 0.0  # relative amplitude of the lamps, as left after the exposure has averaged it
    curve: ToneCurve = SRGB
    sharpening: float = 0.0  # amount of an unsharp mask, applied after the curve
    jpeg_quality: int = 0  # 0 for no compression

    @classmethod
    def random(cls, rng: np.random.Generator) -> Sensor:
        """One of the cameras that people have. Half of them sharpen, and half compress."""
        return cls(
            exposure=rng.uniform(0.003, 0.008),
            blur=rng.uniform(0.55, 1.1),
            full_well=rng.uniform(6000, 16000),
            curve=(SRGB, BT709, ToneCurve(rng.uniform(1.0, 2.4)))[rng.integers(3)],
            sharpening=rng.uniform(0.3, 0.8) * int(rng.integers(2)),
            jpeg_quality=int(rng.integers(80, 96) * rng.integers(2)),
        )

    @property
    def reach(self) -> int:
        """How many pixels away light can still change a developed pixel."""
        return _radius(self.blur) + _radius(_SHARPENING_SIGMA) * bool(self.sharpening)

    def develop(self, light: np.ndarray, row_times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Linear light (rows, columns, 3), whose rows are exposed at the given times, to uint8."""
        light = _blurred(light, self.blur)
        lamps = self.gain * (1 + self.flicker * np.sin(2 * np.pi * _FLICKER_RATE * _BEAT * row_times))
        if self.flicker or self.gain != 1:
            light *= lamps.astype(np.float32)[:, None, None]
        if math.isfinite(self.full_well):
            variance = cv2.addWeighted(light, 1 / self.full_well, light, 0, (self.read_noise / self.full_well) ** 2)
            cv2.accumulateProduct(
                np.sqrt(variance, out=variance), _deviates(light.size, rng).reshape(light.shape), light
            )
        code = self.curve.encode(light)
        soft = _blurred(code, _SHARPENING_SIGMA) if self.sharpening else code
        return cv2.addWeighted(code, 255 * (1 + self.sharpening), soft, -255 * self.sharpening, 0, dtype=cv2.CV_8U)

    def compress(self, image: np.ndarray) -> np.ndarray:
        if not self.jpeg_quality:
            return image
        _, data = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, self.jpeg_quality])
        return np.asarray(cv2.imdecode(data, cv2.IMREAD_COLOR))


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    taps = 2 * _radius(sigma) + 1
    return cv2.GaussianBlur(image, (taps, taps), sigma)


def _radius(sigma: float) -> int:
    return round(3 * sigma)


def _deviates(count: int, rng: np.random.Generator) -> np.ndarray:
    if count > _NOISE_BANK // 2:
        return rng.standard_normal(count, np.float32)
    start = rng.integers(_NOISE_BANK - count)
    return _bank()[start : start + count]


@cache
def _bank() -> np.ndarray:
    return np.random.default_rng(0).standard_normal(_NOISE_BANK, np.float32)
