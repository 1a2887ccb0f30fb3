"""Calibrate a camera from photos, a video or a live view of a chessboard or ChArUco board, and write ROS YAML.

Keep the board flat and the focus fixed. Show it near and far, tilted both ways, and in every corner of the image.
A live camera is watched until the image is covered, or until Ctrl-C.
"""

from __future__ import annotations

import argparse
import re
import sys
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from card_tracker.calibration.boards import BoardFinder, View
from card_tracker.calibration.collection import ENOUGH_COVERED, collect_views
from card_tracker.calibration.coverage import covered_cells, draw_fit, draw_progress, share_covered
from card_tracker.calibration.intrinsics import BoardFit, fit_camera
from card_tracker.errors import InputError
from card_tracker.files.calibration import write_calibration
from card_tracker.formats.folders import CALIBRATION_NAME, open_images
from card_tracker.graph.description import has_display
from card_tracker.sources import open_source

_ESCAPE = 27
_LOOSE_FOCAL, _USELESS_FOCAL = 0.01, 0.1  # one sigma, as a share
_POOR_ERROR = 1.0  # pixels
_LEAST_TILT_SPREAD = np.radians(5)  # parallel boards fit any focal length


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="photos, their folder, a video, a bag or a camera")
    parser.add_argument(
        "--out", type=Path, default=Path(CALIBRATION_NAME), metavar="FILE", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--board", type=_pair, metavar="9x6", help="a chessboard's inner corners, if it is not found without"
    )
    parser.add_argument("--size", type=_pair, metavar="1280x720", help="the image size to ask of a live camera")


def run(options: argparse.Namespace) -> int:
    out = options.out / CALIBRATION_NAME if options.out.is_dir() or not options.out.suffix else options.out
    if out.exists():
        raise InputError(f"{out} already exists. Choose another --out, or remove it.")
    out.parent.mkdir(parents=True, exist_ok=True)
    finder = BoardFinder(options.board)
    first, *more = options.source
    with open_images(list(map(Path, options.source))) if more else open_source(first, options.size) as source:
        views, image = collect_views(source, finder, _progress)
    fit = fit_camera(views)
    normals = fit.poses[fit.used.any(axis=1), :3, 2]
    if not fit.focal_sigma < _USELESS_FOCAL or np.abs(normals @ normals.T).min() > np.cos(_LEAST_TILT_SPREAD):
        raise InputError("These views do not determine the focal length. Tilt the board by 30 degrees, in both axes.")
    lines = _summary(fit, finder.kind, len(views))
    write_calibration(out, fit.camera, "\n".join(lines))
    picture = out.with_name(f"{out.stem}_coverage.png")
    picture.write_bytes(cv2.imencode(".png", draw_fit(image, fit))[1].tobytes())
    print(*lines, f"Wrote {out}. The coverage and the errors are drawn in {picture}", sep="\n")
    return 0


def _pair(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,5})\s*[xX*,\u00d7]\s*(\d{1,5})\s*", text)
    if not found or min(int(found[1]), int(found[2])) < 3:
        raise argparse.ArgumentTypeError(f"'{text}' is not two numbers of 3 or more, joined by x")
    return int(found[1]), int(found[2])


def _progress(image: np.ndarray, views: list[View], latest: View | None, live: bool) -> bool:
    """Show how far the collection is, and return whether the user lets it go on."""
    status = f"{len(views)} views, {share_covered(views):.0%} of the image covered"
    if sys.stderr.isatty():
        print(status, end="\r", file=sys.stderr)
    if live and (has_display() or sys.platform != "linux"):
        with suppress(cv2.error):  # a build of OpenCV without windows
            cv2.imshow("calibrate", draw_progress(image, views, latest, f"{status}. Fill the red cells. Esc ends."))
            return cv2.waitKey(1) != _ESCAPE
    return True


def _summary(fit: BoardFit, kind: str, views: int) -> list[str]:
    camera = fit.camera
    (fx, _, cx), (_, fy, cy), _ = camera.matrix
    covered = covered_cells(fit.pixels[fit.used], (camera.width, camera.height)).mean()
    lines = [
        f"Used {fit.used.any(axis=1).sum()} of {views} views of a {kind}, which cover {covered:.0%} of the image.",
        f"The reprojection error is {fit.rms:.2f} px (RMS), with the {camera.model} lens model.",
        f"The focal length is {fx:.1f}, {fy:.1f} px, give or take {fit.focal_sigma:.2%}. "
        f"The principal point is {cx:.1f}, {cy:.1f}.",
    ]
    if covered < ENOUGH_COVERED:
        lines.append("Warning: distortion is a guess where no board was seen. Add views near the edges and corners.")
    if fit.focal_sigma > _LOOSE_FOCAL:
        lines.append("Warning: the focal length is loosely determined. Add views that are near and strongly tilted.")
    if fit.rms > _POOR_ERROR:
        lines.append("Warning: the error is large. Check that the board is flat, held still and in focus.")
    return lines
