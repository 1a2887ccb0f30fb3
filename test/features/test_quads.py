"""From an image to segments, to rough quadrilaterals, to snapped ones."""

import cv2
import numpy as np
import pytest
from card_tracker.features.quads import find_quads
from card_tracker.features.segments import find_edges, find_segments, join, neighbours
from card_tracker.features.snap import snap

from card_tracker import Camera
from card_tracker.geometry.camera import lens_of
from card_tracker.geometry.planar import is_convex

LENS = lens_of(Camera(320, 240, [300, 0, 159.5, 0, 300, 119.5, 0, 0, 1]))
CORNERS = (160 + 120j) + np.exp(0.3j) * np.array([-80 - 50j, 80 - 50j, 80 + 50j, -80 + 50j])
GROUND, FACE = (90, 90, 90), (180, 170, 160)


def on_card(*places):
    """Pixels for places given as shares of the top and left sides."""
    return np.array([CORNERS[0] + x * (CORNERS[1] - CORNERS[0]) + y * (CORNERS[3] - CORNERS[0]) for x, y in places])


def patch(left, top, right, bottom):
    return on_card((left, top), (right, top), (right, bottom), (left, bottom))


def picture(*layers):
    fine = np.full((240 * 4, 320 * 4, 3), GROUND, np.uint8)
    for corners, colour in layers:
        cv2.fillPoly(fine, [np.round(np.column_stack([corners.real, corners.imag]) * 4 + 1.5).astype(np.int32)], colour)
    image = cv2.GaussianBlur(cv2.resize(fine, (320, 240), interpolation=cv2.INTER_AREA), (5, 5), 0.7)
    return (image + np.random.default_rng(1).normal(0, 1, image.shape)).round().astype(np.uint8)


def misses(quads):
    """Each quadrilateral's worst corner, in pixels from the card's."""
    return np.abs(LENS.pixels(quads)[:, None] - CORNERS[:, None]).min(2).max(1)


def test_a_side_cut_by_a_finger_joins_into_one_line():
    segments = find_segments(find_edges(picture((CORNERS, FACE), (patch(0.45, -0.3, 0.6, 0.3), (60, 90, 200)))))
    lines, _ = join(segments, *neighbours(segments))
    top = np.abs(lines.centre - CORNERS[:2].mean()).argmin()
    assert 2 * lines.half[top] == pytest.approx(160, abs=6)
    assert abs((lines.direction[top] * np.exp(-0.3j)).imag) < 0.01


@pytest.mark.parametrize(
    "layers",
    [
        pytest.param([(CORNERS, FACE)], id="plain"),
        pytest.param([(CORNERS, (90, 70, 130))], id="differs in colour only"),
        pytest.param([(CORNERS, FACE), (patch(-0.01, 0.1, 1.01, 0.3), GROUND)], id="stripe like the ground"),
        pytest.param([(CORNERS, FACE), (patch(-0.2, 0.7, 0.2, 1.2), (60, 90, 200))], id="thumb on a corner"),
    ],
)
@pytest.mark.parametrize("scale", [1, 2])
def test_the_outline_is_proposed_and_snaps_to_a_pixel(layers, scale):
    image = picture(*layers)
    small = cv2.resize(image, None, fx=1 / scale, fy=1 / scale, interpolation=cv2.INTER_AREA)
    quads, merit = find_quads(small, scale, 0j, LENS)
    assert is_convex(quads).all()
    assert merit.shape == (len(quads),)
    assert misses(quads).min() < 1.5 * scale
    assert misses(snap(image, LENS, quads[misses(quads).argmin()][None], scale)[0]).min() < 1.5


def test_a_part_of_the_image_gives_the_same_rays():
    quads, _ = find_quads(picture((CORNERS, FACE))[20:, 40:], 1, 40 + 20j, LENS)
    assert misses(quads).min() < 1


def test_an_empty_image_gives_nothing():
    quads, merit = find_quads(picture(), 1, 0j, LENS)
    assert quads.shape == (0, 4)
    assert merit.shape == (0,)


def test_snapping_offers_the_faint_outline_beyond_a_strong_frame():
    frame = patch(0.04, 0.06, 0.96, 0.94)
    quads, support = snap(picture((CORNERS, (70, 70, 70)), (frame, FACE)), LENS, LENS.rays(frame)[None], 1)
    assert misses(quads).min() < 1.5
    assert support[misses(quads).argmin()].min() > 0.7
