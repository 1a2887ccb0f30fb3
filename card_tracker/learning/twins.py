"""Which cards of a library a new face would be mistaken for."""

from __future__ import annotations

import numpy as np

from card_tracker.features.image.filters import resized
from card_tracker.features.recognise.comparison import judge
from card_tracker.features.recognise.gallery import references, sketch
from card_tracker.features.recognise.registration import register
from card_tracker.targets.card import Card
from card_tracker.targets.faces import read_face

_LIKELY, _MOST_COMPARED = 0.6, 3  # likeness from which two faces are compared, and how many
_SURE = 0.7  # misfit; above that, the better of two matches still tells the cards apart


def twins(faces: list[np.ndarray], size: tuple[float, float], cards: list[Card]) -> list[str | None]:
    """For each stored picture of a card of this size, the name of one of the cards that has that face too."""
    known = [
        reference
        for index, card in enumerate(cards)
        for path in card.faces
        for reference in references(index, read_face(path, card.size), card.size)
    ]
    sketches = [sketch(reference.light) for reference in known]

    def twin(light: np.ndarray) -> str | None:
        own = sketch(light)
        likeness = np.array([other @ own for other in sketches])
        for row in np.argsort(-likeness)[: min((likeness > _LIKELY).sum(), _MOST_COMPARED)]:
            view = resized(light, known[row].light.shape[1::-1])
            agreement = judge(register(known[row].light, view), view)
            if agreement.is_match and agreement.misfit < _SURE:
                return cards[known[row].target].name
        return None

    return [twin(references(0, face, size)[0].light) for face in faces]
