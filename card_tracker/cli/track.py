"""Track cards in a recording or a live camera, frame for frame and without ROS.

Writes poses.csv, a <name>.tum for each card, overlay.mp4 and the settings used. With no calibration it also writes
estimated_camera.yaml, if the cards' perspective tells the focal length. Results that were already in the folder move
to earlier_1, earlier_2 and so on. Ctrl-C or SIGTERM ends the run and keeps what was tracked.
"""

from __future__ import annotations

import argparse
import itertools
import logging
import math
import os
import shlex
import signal
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from card_tracker import __version__
from card_tracker.calibration.focal import FocalEstimator
from card_tracker.cli.shared import fitted, progress, seconds
from card_tracker.errors import InputError
from card_tracker.features.cards.mismatch import shape_mismatch
from card_tracker.formats.bags.reader import is_bag
from card_tracker.formats.calibration import write_calibration
from card_tracker.formats.frames import Frame
from card_tracker.formats.poses import PoseWriter, written_files
from card_tracker.formats.sources import open_source
from card_tracker.geometry.camera import Camera
from card_tracker.graph.announcements import Announcement, announcement_topics, recorded_announcements
from card_tracker.graph.names import scene_of
from card_tracker.graph.parameters import Privacy, build
from card_tracker.graph.params_file import read_params_file
from card_tracker.graph.resources import scene_library
from card_tracker.rendering.film import Film
from card_tracker.rendering.models import check_models
from card_tracker.rendering.redaction import check_redactable
from card_tracker.settings import Settings
from card_tracker.targets.base import Target
from card_tracker.targets.library import DEFAULT_TARGETS, load_targets
from card_tracker.timing import is_stale
from card_tracker.tracker import Track, Tracker, all_tracks, confirmed_features

_OVERLAY, _SETTINGS, _FOCAL = "overlay.mp4", "settings.yaml", "estimated_camera.yaml"
_SAME_TIME = 1e-6  # seconds by which stamps are rounded
_SAMPLES = 3
_log = logging.getLogger("card_tracker")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", help="a video, image folder, bag, camera number, stream URL, or simulation[:SCENE]")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
    parser.add_argument("--camera", metavar="FILE", help="calibration; by default the source's own, or a guess")
    parser.add_argument("--targets", metavar="FILE", help="target library; by default any number of ID-1 cards")
    parser.add_argument("--params-file", metavar="FILE", help=f"ROS parameter file, such as an earlier {_SETTINGS}")
    parser.add_argument("--image-topic", metavar="NAME", help="which images to read from a bag that has several")
    parser.add_argument("--duration", type=seconds, default=math.inf, metavar="S", help="stop after this many seconds")
    parser.add_argument("--redact", action="store_true", help=f"blank the faces of cards in {_OVERLAY}")


def run(options: argparse.Namespace) -> int:
    files, settings, privacy = _parameters(options)
    if library := scene_library(scene_of(options.source)):
        files.setdefault("targets", library)
    targets = load_targets(files["targets"]) if "targets" in files else DEFAULT_TARGETS
    check_models(targets)
    if privacy.redact:
        check_redactable(targets)
    calibration = Camera.from_file(files["camera"]) if "camera" in files else None
    size = (calibration.width, calibration.height) if calibration else None
    with open_source(options.source, size, options.image_topic) as source:
        first = [next(iter(source))]
        if source.count and source.count < settings.confirm_frames:  # a photo, unless a video misstates its length
            first += itertools.islice(source, settings.confirm_frames - 1)
            settings = replace(settings, confirm_frames=len(first))
        camera = _camera_for(first[0], calibration or source.camera)
        tracker, summary = Tracker(camera, targets, settings), _Summary()
        focal = None if camera.calibrated else FocalEstimator(camera)
        _prepare(options.out, files, asdict(settings) | asdict(privacy), [_OVERLAY, _SETTINGS, *[_FOCAL] * bool(focal)])
        frames = _usable(itertools.chain(first, source), camera, options.duration)
        if (topics := announcement_topics(targets)) and is_bag(options.source):
            frames = _announcing(frames, recorded_announcements(options.source, topics), tracker)
        expected = min(source.count or math.inf, options.duration * source.rate)
        film = Film(options.out / _OVERLAY, source.rate, camera, targets, privacy.redact)
        with PoseWriter(options.out) as poses, film, _interruptible():
            try:
                for image, stamp in progress(frames, expected):
                    start = time.perf_counter()
                    tracks = tracker.step(image, stamp)
                    summary.add(image, tracks, time.perf_counter() - start)
                    poses.write(stamp, tracks)
                    film.add(image, all_tracks(tracker))
                    if focal:
                        focal.add(confirmed_features(tracker))
            except (KeyboardInterrupt, InputError) as stop:
                if source.count or isinstance(stop, InputError):  # Ctrl-C is how a source without end is meant to stop
                    print(summary, f"What was tracked so far is in {options.out}.", sep="\n")
                    raise
    print(summary, f"Results are in {options.out}.", sep="\n")
    if not summary.tracked:
        print("Nothing was found.", _why_nothing(summary.samples[::-1], camera, targets, settings))
    elif focal:
        print(_offer(focal, options.out / _FOCAL))
    return 0


@contextmanager
def _interruptible() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C, since a video that is not closed cannot be played."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


class _Summary:
    def __init__(self) -> None:
        self._frames, self._time = 0, 0.0
        self.tracked: Counter[str] = Counter()
        self.samples: list[np.ndarray] = []  # a few frames from ever later in the run

    def add(self, image: np.ndarray, tracks: list[Track], time_taken: float) -> None:
        self._frames, self._time = self._frames + 1, self._time + time_taken
        if self._frames.bit_count() == 1:
            self.samples = [*self.samples[1 - _SAMPLES :], image]
        self.tracked.update(track.name for track in tracks if track.state == "tracking")

    def __str__(self) -> str:
        frames = "1 frame" if self._frames == 1 else f"{self._frames} frames"
        lines = [f"{frames}, {1e3 * self._time / max(self._frames, 1):.1f} ms of tracking each."]
        for name, count in self.tracked.items():
            lines.append(f"  {name}: tracked in {count} ({100 * count // self._frames} %)")
        return "\n".join(lines)


def _why_nothing(images: list[np.ndarray], camera: Camera, targets: Sequence[Target], settings: Settings) -> str:
    at_once = replace(settings, confirm_frames=1)
    if at_once != settings and any(Tracker(camera, targets, at_once).step(image, 0.0) for image in images):
        return (
            f"A target shows, but never in {settings.confirm_frames} frames running. "
            "If these are separate photos, track each by itself."
        )
    if mismatch := next(filter(None, (shape_mismatch(image, camera, targets, settings) for image in images)), None):
        return mismatch
    if targets is DEFAULT_TARGETS:
        return "For anything but a card of 85.6 x 54 mm, give --targets."
    return "Check the library against what is in view. A target must be large, whole and unlike its background."


def _offer(focal: FocalEstimator, path: Path) -> str:
    """Write the focal length that the cards' perspective gives, if it gives one, and say so."""
    if (estimate := focal.estimate()) is None:
        return "The cards' perspective does not tell the focal length. For that, film one near the camera and tilted."
    found = f"a focal length of {estimate.camera.matrix[0, 0]:.0f} px, give or take {estimate.sigma:.1%}"
    write_calibration(path, estimate.camera, f"The tracked cards' perspective gave {found}.\nThe lens is not measured.")
    return f"The cards' perspective gives {found}. To use it, track again with --camera {shlex.quote(str(path))}"


def _parameters(options: argparse.Namespace) -> tuple[dict[str, str], Settings, Privacy]:
    """The calibration and target files, and the settings. As in the graph, a flag overrides the parameter file."""
    values: dict[str, Any] = {}
    if options.params_file:
        nodes = read_params_file(options.params_file, namespace="")
        values = nodes["renderer"] | nodes["feature_detector"] | nodes["estimator"]
    files = {name: getattr(options, name) or values.get(name) for name in ("camera", "targets")}
    privacy = Privacy(True) if options.redact else build(Privacy, values)
    return {name: str(path) for name, path in files.items() if path}, build(Settings, values), privacy


def _camera_for(frame: Frame, calibration: Camera | None) -> Camera:
    height, width = frame.image.shape[:2]
    return fitted(calibration, width, height) if calibration else Camera.guess(width, height)


def _usable(frames: Iterable[Frame], camera: Camera, duration: float) -> Iterator[Frame]:
    """The frames within the duration that have the first one's size and a stamp of their own."""
    start, previous = None, -math.inf
    for frame in frames:
        start = frame.stamp if start is None else start
        if frame.stamp - start >= duration - _SAME_TIME:  # one second at 30 Hz is 30 frames
            return
        if frame.image.shape[:2] != (camera.height, camera.width):
            size = frame.image.shape[1::-1]
            _log.warning("Skipped the frame at %.3f s: it is %dx%d, unlike the first.", frame.stamp, *size)
        elif is_stale(frame.stamp, previous):
            _log.warning("Skipped the frame at %.3f s: its stamp repeats or runs backwards.", frame.stamp)
        else:
            previous = frame.stamp
            yield frame


def _announcing(frames: Iterable[Frame], announcements: Iterator[Announcement], tracker: Tracker) -> Iterator[Frame]:
    """Before each frame, tell the tracker of the LEDs that were lit up to its stamp."""
    due = next(announcements, None)
    for frame in frames:
        while due and due.stamp <= frame.stamp + _SAME_TIME:
            with suppress(InputError):  # a number that names no LED
                tracker.announce(*due)
            due = next(announcements, None)
        yield frame


def _prepare(folder: Path, files: dict[str, str], settings: dict[str, Any], outputs: list[str]) -> None:
    """Make the folder, move earlier results out of the way, and write the settings as a ROS parameter file."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    earlier = [path for path in (*written_files(folder), *map(folder.joinpath, outputs)) if path.exists()]
    if earlier:
        aside = next(path for number in itertools.count(1) if not (path := folder / f"earlier_{number}").exists())
        aside.mkdir()
        for path in earlier:
            path.rename(aside / path.name)
        _log.warning("The results that were in %s are now in %s.", folder, aside)
    values = {name: os.path.abspath(path) for name, path in files.items()} | settings
    text = yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False, allow_unicode=True)
    (folder / _SETTINGS).write_text(f"# As used by card-tracker {__version__}.\n{text}", encoding="utf-8")
