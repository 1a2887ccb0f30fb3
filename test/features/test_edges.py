import math

import numpy as np
import pytest

from card_tracker.features.image import edges
from card_tracker.features.image.window import light_table
from card_tracker.features.planar.card_alignment import STREAK

INSIDE, OUTSIDE = np.array([0.2, 0.5, 0.6]), np.array([0.1, 0.1, 0.15])
rise = np.vectorize(lambda taps: (1 + math.erf(taps / math.sqrt(2))) / 2)


def locate(share, outside=OUTSIDE, extra=0.0):
    """Each profile is a column of an image in linear light, with a tap on each pixel."""
    image = np.rint(255 * (INSIDE + share[..., None] * (outside - INSIDE) + extra).clip(0, 1)).astype(np.uint8)
    feet = np.arange(share.shape[1]) + 1j * (len(edges.TAPS) // 2)
    strides = np.full(len(feet), 1j / (edges.TAPS[1] - edges.TAPS[0]), complex)
    return edges.locate(np.pad(image, [(0, 0), (0, 1), (0, 0)], "edge"), light_table(1.0), feet, strides)


def test_an_edge_is_located_anywhere_within_reach():
    offsets = np.linspace(-3, 3, 61)
    found = locate(rise(edges.TAPS[:, None] - offsets))
    assert np.abs(found.offset - offsets).max() < 0.02
    assert np.abs(found.variance - 1).max() < 0.15 and (found.sigma < 0.1).all()


@pytest.mark.parametrize("shape", [lambda t: rise(t / 1.6), lambda t: 1.8 * rise(t) - 0.8 * rise(t / 2)])
def test_wider_blur_and_sharpening_leave_no_bias(shape):
    assert abs(locate(shape(edges.TAPS[:, None])).offset[0]) < 0.01


def test_a_difference_of_colour_alone_is_an_edge():
    found = locate(rise(edges.TAPS[:, None] - 0.4), outside=INSIDE + np.array([0.587, -0.114, 0]) * 0.6)
    assert found.offset[0] == pytest.approx(0.4, abs=0.02) and found.sigma[0] < 0.3


def test_the_nearest_edge_wins_over_a_stronger_one_and_is_hardly_moved_by_it():
    stripe = (rise(edges.TAPS[:, None] + 3.5) - 1)[..., None] * INSIDE
    assert abs(locate(rise(edges.TAPS[:, None]), outside=0.6 * INSIDE, extra=stripe).offset[0]) < 0.12


def test_noise_alone_is_no_edge():
    noise = np.random.default_rng(0).normal(0, 0.008, (len(edges.TAPS), 300, 3))
    assert np.mean(locate(np.zeros((len(edges.TAPS), 300)), extra=noise).sigma < 0.7) < 0.1


def test_the_print_is_blurred_by_the_streak_that_edges_read_as_expected():
    streak = np.clip(edges.TAPS / (STREAK * 12**0.5) + 0.5, 0, 1)
    assert abs(locate(streak[:, None]).variance[0] - 1) < 0.1
