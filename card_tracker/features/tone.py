"""The camera's tone curve."""

from __future__ import annotations
import numpy as np


class ToneCurve:
    def __init__(self, gamma: float) -> None:
        self.gamma = gamma or 2.2
        self.light = ((np.arange(256) / 255) ** self.gamma).astype(np.float32)
