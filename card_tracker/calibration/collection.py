"""Gathering distinct views of a board from a source of images."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from itertools import islice

import numpy as np

from card_tracker.calibration.boards import BoardFinder, View
from card_tracker.calibration.coverage import is_new, share_covered
from card_tracker.calibration.intrinsics import FEWEST_VIEWS
from card_tracker.errors import InputError
from card_tracker.formats.frames import Source

ENOUGH_COVERED = 0.8  # of the image: its very corners are hard to reach with a whole board
_ENOUGH_VIEWS, _MOST_VIEWS = 25, 100  # of a live camera, with and without that coverage
_MOST_SEARCHED = 120  # images of a recording, spread evenly, since a search takes about 0.2 s
_log = logging.getLogger("card_tracker")

Progress = Callable[[np.ndarray, list[View], View | None, bool], bool]


def collect_views(source: Source, finder: BoardFinder, progress: Progress) -> tuple[list[View], np.ndarray]:
    """The distinct views of the commonest image size, and one image of that size.

    `progress` gets each image, the views so far, the image's own, and whether the source is live. It returns whether
    to go on. A live source that is interrupted or unplugged keeps the views that it gave.
    """
    views: list[View] = []
    images: dict[tuple[int, int], np.ndarray] = {}
    try:
        for frame in islice(source, 0, None, -(-(source.count or 1) // _MOST_SEARCHED)):
            view = finder.find(frame.image)
            if view and is_new(view, views):
                views.append(view)
                images.setdefault(view.size, frame.image)
            enough = _ENOUGH_VIEWS if share_covered(views) >= ENOUGH_COVERED else _MOST_VIEWS
            if not progress(frame.image, views, view, source.live) or (not source.count and len(views) >= enough):
                break
    except (KeyboardInterrupt, InputError) as error:
        if not source.live or len(views) < FEWEST_VIEWS:
            raise
        _log.warning("%s Using the views so far.", str(error) or "Interrupted.")
    size, count = Counter(view.size for view in views).most_common()[0] if views else ((0, 0), 0)
    if count < FEWEST_VIEWS:
        raise InputError(
            f"A board was found in {count} different views, and {FEWEST_VIEWS} are the least. Take 15 or more, "
            "sharp and with a white border around the board. For a chessboard, try --board with its inner corners."
        )
    if count < len(views):
        _log.warning("Left out %d views that are not %dx%d.", len(views) - count, *size)
    return [view for view in views if view.size == size], images[size]
