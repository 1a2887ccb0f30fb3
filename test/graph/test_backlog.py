import numpy as np
import pytest

from card_tracker.formats.frames import Frame
from card_tracker.graph.backlog import without_backlog

TAKEN = np.arange(200) / 30


def kept(taken, arrivals, opened=None):
    """When each frame that is kept was taken, and how late it is stamped."""
    frames = (Frame(np.array(moment), stamp) for moment, stamp in zip(taken, arrivals, strict=True))
    frames = without_backlog(frames, 25.0, arrivals[0] if opened is None else opened)  # FFmpeg's rate for any MJPEG
    return np.array([(frame.image, frame.stamp - frame.image) for frame in frames]).T


def test_frames_that_queued_up_never_pass_for_new_ones():
    arrivals = np.where(TAKEN > 2, np.maximum(TAKEN, 3.5 + 0.004 * 30 * (TAKEN - 2)), TAKEN)

    taken, late = kept(TAKEN, arrivals)

    assert late.max() < 0.25
    assert np.diff(taken).max() < 1.8
    assert taken[-1] == TAKEN[-1]


def test_nor_do_those_that_were_read_ahead_while_the_stream_opened():
    taken, late = kept(TAKEN, np.maximum(TAKEN, 2 + 0.002 * 30 * TAKEN), opened=0.0)

    assert late.max() < 0.25
    assert taken[0] < 2.3


def test_a_gap_with_no_queue_costs_two_frames():
    taken = TAKEN[(TAKEN < 2) | (TAKEN > 3.5)]

    assert len(kept(taken, taken)[0]) == len(taken) - 2


@pytest.mark.parametrize("steps", [[1.0], [0.001, 0.001, 0.098], [0.03] * 40 + [0.2] * 40])
def test_a_slow_or_uneven_camera_loses_nothing(steps):
    stamps = np.cumsum(np.resize(steps, 200))

    assert len(kept(stamps, stamps)[0]) == len(stamps)


def test_a_camera_that_slows_down_for_good_is_followed():
    stamps = np.cumsum([0.03] * 40 + [1.0] * 100)

    assert np.array_equal(kept(stamps, stamps)[0][-50:], stamps[-50:])
