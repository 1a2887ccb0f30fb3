"""The photographs, cut-outs and fonts that scenes are drawn with, from Debian 12's packages."""

from __future__ import annotations

import subprocess
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

# Of the documentation's pictures, only photographs that show no card and no calibration board.
_OPENCV = """
aero1 aloeL baboon basketball1 board box_in_scene building butterfly ela_original fruits graf1 home left right
leuvenA leuvenB licenseplate_motion rubberwhale1 smarties squirrel_cls starry_night sudoku text_defocus scenetext01
scenetext03 scenetext04 scenetext05 scenetext06 plant 227943776_1 230501201_1 4_barcodes astra_color ab
Background_Subtraction_Tutorial_frame Cascade_Classifier_Tutorial_Result_Haar HDRtoneMapping_memorialSample
Harris_Detector_Original_Image Laplace_Operator_Tutorial_Original_Image Threshold_inRange_Tutorial_Result_input
VideoDemo_RGB_PETS2006 black_car white_car boat budapest bus_det cat_det clahe_2 corridor_fld detect_test1
detect_test2 fusion_mertens handSrc newspaper opticalflow_lk pexels_double_decker_bus realsense
retina_TreeHdr_retina sample_rec_per space_shuttle studentsSample_input yolo chicky_512 person_multi_det toolwindow
Capture1 pointCloud 11_demo fisheye_undistorted
""".split()  # noqa: SIM905
_SKIMAGE = [
    "astronaut",
    "brick",
    "camera",
    "chelsea",
    "coffee",
    "grass",
    "gravel",
    "motorcycle_left",
    "motorcycle_right",
    "rocket",
    "coins",
]
EVERYDAY = {"opencv-doc": _OPENCV, "python3-skimage": _SKIMAGE}
WALLPAPERS = ["lomiri-wallpapers-16.04", "lomiri-wallpapers-20.04", "mate-backgrounds", "ukui-wallpapers"]
CUTOUTS = "tuxpaint-stamps-default"
FONTS = ["fonts-dejavu-core", "fonts-liberation2"]
_LONGEST = 900  # pixels of a photograph


@dataclass(frozen=True)
class Assets:
    everyday: list[np.ndarray]  # BGR: rooms, streets, people and things
    wallpapers: list[np.ndarray]  # BGR: nature and abstract art
    cutouts: list[np.ndarray]  # BGRA
    fonts: list[Path]


def load(folder: Path) -> Assets:
    """Packages that are not yet in the folder are downloaded and unpacked there. Nothing is installed."""
    for package in [*EVERYDAY, *WALLPAPERS, CUTOUTS, *FONTS]:
        if not (folder / package).is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            subprocess.run(["apt-get", "download", "-qq", package], cwd=folder, check=True)
            subprocess.run(["dpkg", "-x", next(folder.glob(f"{package}_*.deb")), folder / package], check=True)
    everyday = {
        path.stem: path for name, stems in EVERYDAY.items() for path in _pictures(folder / name) if path.stem in stems
    }
    wallpapers = [path for name in WALLPAPERS for path in _pictures(folder / name) if path.suffix == ".jpg"]
    stamps = [path for path in _pictures(folder / CUTOUTS) if "symbols" not in path.parts]
    cutouts = [_read(path, cv2.IMREAD_UNCHANGED, 256) for path in stamps]
    return Assets(
        [_read(path, cv2.IMREAD_COLOR, _LONGEST) for path in everyday.values()],
        [_read(path, cv2.IMREAD_COLOR, _LONGEST) for path in wallpapers],
        [each for each in cutouts if each.shape[2:] == (4,) and each.dtype == np.uint8],
        sorted(path for name in FONTS for path in (folder / name).rglob("*.ttf")),
    )


def _pictures(folder: Path) -> list[Path]:
    paths = sorted(path for path in folder.rglob("*") if path.suffix in (".jpg", ".jpeg", ".png"))
    return [path for path in paths if path.is_file() and path.stat().st_size > 12_000]


def _read(path: Path, flags: int, longest: int) -> np.ndarray:
    picture = cv2.imread(str(path), flags)
    assert picture is not None, path
    scale = min(longest / max(picture.shape), 1.0)
    return cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
