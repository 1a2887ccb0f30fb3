"""Cards to learn: a wallet in which many look alike, and the scene that shows three of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from card_tracker.simulation import faces
from card_tracker.simulation.motion import TILT_Y, Motion, excursion, moving, sway
from card_tracker.simulation.raster import Texture
from card_tracker.simulation.scene import Scene
from card_tracker.simulation.slab import Slab
from card_tracker.simulation.stage import Stage

SHOWN = {"alice": (4, 0), "bob": (4, 1), "stranger": (4, 2)}  # bank and holder; the scene's library has the first two


def wallet_card(bank: int, holder: int) -> tuple[Texture, Texture]:
    """A front and a back. One bank's cards differ only in their numbers, their holder's name and the signature."""
    front, back = (
        Texture(partial(artist, np.random.default_rng([bank, side]), np.random.default_rng([bank, side, holder + 1])))
        for side, artist in enumerate((faces.bank_front, faces.striped_back))
    )
    return front, back


def held(stage: Stage, motion: Motion, sides: Sequence[Texture], **changes: Any) -> Slab:
    """A card that shows the first of two faces."""
    return stage.card(motion, front=sides[0], back=sides[1], **changes)


def named(stage: Stage) -> Scene:
    """Three cards of one bank, of which the library has learned two. One is upside down, and one is turned over."""
    turn = excursion(np.pi * TILT_Y, start=1.5, travel=1.2, stay=1.8, period=6.0)
    cards = []
    for place, roll, gestures, owner in zip((-1, 0, 1), (0, np.pi, 0), ([turn], [], []), SHOWN.values(), strict=True):
        wander = sway(stage.rng, [0.04 * stage.field[0], 0.3 * stage.field[1], 0.03, 0.35, 0.35, 0.3], rate=0.2)
        motion = moving([0.6 * place * stage.field[0], 0, 0.4, 0.1, 0, roll], wander, *gestures)
        cards.append(held(stage, motion, wallet_card(*owner)))
    return stage.scene(*cards, duration=6.0)
