"""Where and how much the scheduler searches."""

import numpy as np
import pytest

from card_tracker import Camera, Settings
from card_tracker.features.detect.cards import CardDetector
from card_tracker.features.library import Library
from card_tracker.features.overlap import UPRIGHT
from card_tracker.features.parts import CERTAIN, Frame, Instance, Recipe, Switches
from card_tracker.features.schedule import Scheduler
from card_tracker.geometry.camera import lens_of
from card_tracker.tables import Tracks
from card_tracker.targets.card import Card


class Bench:
    """A grey image with one card tracked in its top left corner, after the first frame's search."""

    def __init__(self, width=1280, height=720, tracked=True):
        camera = Camera(width, height, [width, 0, width / 2, 0, width, height / 2, 0, 0, 1])
        recipe = Recipe({0}, None, [CardDetector(camera, {0: Card()}, 2.2)])
        self.scheduler = Scheduler(camera, Library([Card()]), [recipe], Settings(), Switches())
        self.image = np.full((height, width, 3), 90, np.uint8)
        corners = lens_of(camera).rays(35 + 35j + 25 * UPRIGHT)
        self.instances = [Instance(0, corners, 0.0, odds=CERTAIN, is_confirmed=True, age=9, verified_age=9)] * tracked
        self.first = self.regions()

    def regions(self, frames=1, wanted=frozenset({0})):
        frame = Frame(self.image, Tracks.empty(0.0), self.instances)
        plans = (self.scheduler.plan(frame, set(wanted)) for _ in range(frames))
        return [region for plan in plans for search in plan.values() for region in search.regions]


def effort(regions):
    return sum((each.right - each.left) * (each.bottom - each.top) / each.scale**2 for each in regions)


def covers(regions, left, top, right, bottom):
    return any(r.left <= left and r.top <= top and r.right >= right and r.bottom >= bottom for r in regions)


@pytest.mark.parametrize("size", [(1280, 720), (640, 480), (720, 1280), (3840, 2160), (333, 77)])
def test_the_first_frame_and_then_the_sweep_cover_the_image_at_every_scale(size):
    bench = Bench(*size)
    for regions in (bench.first, bench.regions(1200)):
        for scale in {region.scale for region in bench.first}:
            covered = np.zeros(size[::-1], bool)
            for each in (each for each in regions if each.scale == scale):
                covered[each.top : each.bottom, each.left : each.right] = True
            assert covered.mean() > 0.97 - 2 * scale / min(size), scale


def test_something_new_is_searched_in_the_same_frame():
    bench = Bench()
    bench.regions(20)
    bench.image = bench.image.copy()
    bench.image[400:500, 900:1060] = 200
    assert covers(bench.regions(), 900, 400, 1060, 500)


def test_flicker_and_tracked_targets_are_nothing_new():
    still, flickering = Bench(), Bench()
    flickering.image = flickering.image + 40
    flickering.image[15:55, 15:55] = 255
    assert flickering.regions(6) == still.regions(6)


def test_new_ground_is_searched_when_the_camera_turns():
    room = np.random.default_rng(0).integers(0, 256, (12, 24, 3), np.uint8).repeat(60, 0).repeat(60, 1)
    bench = Bench()
    bench.image = room[:, :1280]
    bench.regions(80)
    bench.image = room[:, 96:1376]
    regions = bench.regions()
    assert regions and all(region.right == 1280 for region in regions)


def test_it_searches_harder_with_nothing_tracked_and_not_at_all_with_nothing_wanted():
    assert effort(Bench(tracked=False).regions(100)) > 4 * effort(Bench().regions(100)) > 0
    assert Bench().regions(100, wanted=()) == []


def test_endless_change_stays_within_the_budget():
    bench, rng, regions = Bench(), np.random.default_rng(0), []
    for _ in range(200):
        bench.image = rng.integers(0, 256, (9, 16, 3), np.uint8).repeat(80, 0).repeat(80, 1)
        regions += bench.regions()
    assert 0 < effort(regions) < 200 * effort(bench.first) / 10
