"""Cards to learn: a wallet in which many look alike, and the scene that shows three of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from card_tracker.graph.resources import resource
from card_tracker.simulation import faces
from card_tracker.simulation.motion import TILT_Y, Motion, excursion, moving, sway
from card_tracker.simulation.raster import Texture
from card_tracker.simulation.scene import Scene
from card_tracker.simulation.slab import Slab
from card_tracker.simulation.stage import ID1, Stage
from card_tracker.targets.faces import read_face

_BANK = 4  # whose holders 0 and 1 are the scene's learned cards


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
    wallet = _stored("alice"), _stored("bob"), wallet_card(_BANK, 2)
    for place, roll, gestures, sides in zip((-1, 0, 1), (0, np.pi, 0), ([turn], [], []), wallet, strict=True):
        wander = sway(stage.rng, [0.04 * stage.field[0], 0.3 * stage.field[1], 0.03, 0.35, 0.35, 0.3], rate=0.2)
        motion = moving([0.6 * place * stage.field[0], 0, 0.4, 0.1, 0, roll], wander, *gestures)
        cards.append(held(stage, motion, sides))
    return stage.scene(*cards, duration=6.0)


def _stored(name: str) -> tuple[Texture, Texture]:
    """A card as the scene's library has it. Drawn afresh, its lettering would depend on the version of OpenCV."""
    paths = (str(resource(f"config/scenes/named/{name}_{side}.jpg")) for side in ("front", "back"))
    front, back = (Texture(partial(read_face, path, ID1.size)) for path in paths)
    return front, back
