"""Near misses are visited again while they move, and dropped when they lie still or are gone."""

import numpy as np
import pytest
from card_tracker.features.cards.finder import Candidate
from card_tracker.features.cards.watch import Watch

FOCAL = 1000.0
QUAD = np.array([-50 - 30j, 50 - 30j, 50 + 30j, -50 + 30j]) / FOCAL


def visits(place, frames=120):
    """The frames in which it is examined, and the pixels by which each visit misses it. None is not found."""
    watch, errors = Watch(FOCAL), {}
    watch.note([Candidate(place(0), -1.0, False, 1.0, 0)])
    for frame in range(1, frames):
        for quad in watch.due().get(0, []):
            errors[frame] = np.inf if place(frame) is None else np.abs(quad - place(frame)).max() * FOCAL
            if place(frame) is not None:  # the finder may start at either end
                watch.note([Candidate(np.roll(place(frame), 2 * (frame % 3)), -1.0, False, 1.0, 0)])
    return errors


@pytest.mark.parametrize("speed", [1.0, 2.0, 4.0])
def test_a_moving_outline_is_examined_where_it_will_be_but_not_for_ever(speed):
    errors = visits(lambda frame: QUAD + frame * speed / FOCAL)
    assert len(errors) == 16 and max(list(errors.values())[1:]) < 1e-6


@pytest.mark.parametrize("place", [lambda frame: QUAD, lambda frame: None if frame else QUAD])
def test_one_that_lies_still_or_is_gone_costs_two_visits(place):
    assert len(visits(place)) == 2
