import numpy as np
import pytest
from card_tracker.features.search import Search

TRACKED = [(10.0, 10.0, 60.0, 60.0)]


def settled(width=1280, height=720):
    search, image = Search(width, height, interval=12), np.full((height, width, 3), 90, np.uint8)
    search.plan(image, TRACKED, eager=False)
    return search, image


@pytest.mark.parametrize("size", [(1280, 720), (640, 480), (720, 1280), (3840, 2160), (333, 77)])
def test_the_sweep_covers_the_image_with_one_look_now_and_then(size):
    search, image = settled(*size)
    plans = [search.plan(image, TRACKED, eager=False) for _ in range(300)]
    looks = [look for plan in plans for look in plan]
    assert max(map(len, plans)) == 1 and 8 <= len(looks) <= 300 / 12
    covered, finest = np.zeros(image.shape[:2], bool), min(look.scale for look in looks)
    for look in looks:
        assert look.picture(image).shape[:2] == (
            (look.bottom - look.top) / look.scale,
            (look.right - look.left) / look.scale,
        )
        covered[look.top : look.bottom, look.left : look.right] |= look.scale == finest
    assert covered[:-finest, :-finest].all()


def test_something_new_is_looked_at_within_three_frames():
    search, image = settled()
    image[400:500, 900:1060] = 200
    look, *_ = (look for _ in range(3) for look in search.plan(image, TRACKED, eager=False))
    assert 640 < look.left < 900 and look.right > 1060 and look.top < 400 and look.bottom > 500


def test_flicker_and_tracked_targets_are_nothing_new():
    search, image = settled()
    image[:] = 130
    image[15:55, 15:55] = 255
    assert not any(search.plan(image, TRACKED, eager=False) for _ in range(6))


def test_endless_change_neither_starves_the_sweep_nor_costs_every_frame():
    search, image = settled()
    looks = []
    for frame in range(240):
        image[:] = 90
        image[300:400, 100 + 130 * (frame % 8) :][:, :100] = 220
        looks += search.plan(image, TRACKED, eager=False)
    assert len(looks) < 48 and sum(look.right - look.left == 1280 for look in looks) >= 4
