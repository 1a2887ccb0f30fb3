"""The table in docs/papers.md. It measures nothing: our figures are copied from the other pages' results.

Every `--write-docs` ends by writing it again, and a test fails if it differs from those pages.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import Report


class System(NamedTuple):
    """In `ours`, {result|row|column} is a cell on another page. A row is its first cell, or its first two."""

    name: str
    code: str
    command: str
    published: str
    ours: str


def _bench(part: str) -> str:
    return f"make bench ARGS={part}"


def _jitter(row: str) -> str:
    return f"{{fusion-jerks|{row}|Jitter (mm)}} mm / {{fusion-jerks|{row}|Jitter (deg)}}° of jitter"


def _solver(name: str, published: str) -> System:
    ours = " / ".join(f"{{solvers|{name}|{column}}}" for column in ("Time (µs)", "Reprojection (px)", "Distance (%)"))
    return System(f"{name} solver", "benchmarks/solvers/methods.py", _bench("solvers"), published, ours)


_FLIPS = " / ".join(f"{{flips|Ours, on the images|About {axis}}}" for axis in "XYZ")
_COVERED = "particles_hidden|Card, under three fingers, Particles"
_LEDS, _BEACONS, _DLT = (
    "leds|Six in a plane, lit room",
    "beacons|Ours, one LED a frame",
    "beacons|DLT and LM, four LEDs a frame",
)
PAPERS: dict[str, list[System]] = {
    "Thesis": [
        System(
            "A credit card, by its edges and stripe",
            "features/planar/",
            "card-tracker run source:=simulation:handheld",
            "11 mm / 3.5° along one axis, in its first random trial",
            "{thesis_trials|random 1|Ours, images} (mm / °), in a like trial",
        ),
        System(
            "One EKF for each card",
            "estimation/filter.py",
            "card-tracker run source:=simulation:crossing",
            "33 mm / 5.3° along one axis, for two cards",
            "{thesis_trials|two cards|Ours, images} (mm / °)",
        ),
        System(
            "Its own filter, in its simulations",
            "benchmarks/thesis/baseline.py",
            _bench("thesis"),
            "2.04 % of error at constant velocity, in simulation",
            "{thesis_filters|constant velocity|Thesis} (mm / ° / takes lost), "
            "and {thesis_filters|constant velocity|card_tracker} for our filter",
        ),
        System(
            "Tracking in a window",
            "features/image/window.py",
            _bench("accuracy"),
            "Must fit in 50 ms a frame, on a phone",
            "{time|handheld|card_tracker} ms a frame (mean / median / 99 %), on a server's core",
        ),
        System(
            "Models drawn on the cards",
            "rendering/",
            "card-tracker run",
            "No figure",
            "{ar_registration|Webcam, white|Tracked, on the card} px of registration (median / worst)",
        ),
        System(
            "Validation against OptiTrack",
            "evaluation/",
            "card-tracker evaluate ESTIMATE TRUTH --out DIR",
            "No figure for its alignment",
            "Aligns a minute's take to {evaluation|60|Position (mm)} mm and {evaluation|60|Rotation (deg)}°",
        ),
    ],
    "Wu": [
        System(
            "Choosing between a plane's two poses",
            "estimation/ambiguity.py",
            _bench("flips"),
            "0.365 / 0.181 / 0.192° about X / Y / Z",
            _FLIPS + "°, with {flips|Ours, on the images|Flips} flips",
        ),
    ],
    "Tablet": [
        System(
            "Edges of a CAD model",
            "features/mesh/",
            "card-tracker run source:=simulation:mesh",
            "1.1 mm / 0.17° of jitter, over a 0.8 m board",
            "{meshes|Plain bracket|Position, mm} mm of error on a 12 cm part, and " + _jitter("Tablet: camera alone"),
        ),
        System(
            "Six LEDs, watched from outside",
            "features/lights/",
            "card-tracker run source:=simulation:leds",
            "5 mm / 0.5° of jitter",
            f"{{{_LEDS}|Median (mm)}} mm / {{{_LEDS}|Median (deg)}}° of median error, moving at 0.8 m",
        ),
        System(
            "Fusion of the two",
            "estimation/fusion/",
            "card-tracker run tablet",
            "Recovers lost edge tracking; no figure",
            _jitter("Tablet: fused") + ". Back in frames {fusion-jerks|Tablet: fused|Back in frame} after four jerks",
        ),
        System(
            "Calibration of the mounts",
            "geometry/hand_eye.py",
            _bench("fusion"),
            "Up to 20 mm between the two trackers",
            "The outside camera to {fusion-mounts|Tablet|Sensor (mm)} mm, from motion",
        ),
        System(
            "Occlusion refined in the image",
            "rendering/occlusion.py",
            _bench("ar"),
            "No figure",
            "{ar_edges|3 px|Refined} wrong pixels, against {ar_edges|3 px|By the pose} by a pose that is 3 px off",
        ),
    ],
    "Rijpkema": [
        System(
            "The camera's pose from one LED a frame",
            "estimation/egomotion.py",
            "card-tracker run source:=simulation:beacons",
            "A few mm and a few degrees, in 1.6 ms",
            f"{{{_BEACONS}|Median (mm)}} mm / {{{_BEACONS}|Median (deg)}}°, in {{{_BEACONS}|Frame (ms)}} ms",
        ),
        System(
            "Its baseline, DLT with Levenberg-Marquardt",
            "benchmarks/beacons/",
            _bench("beacons"),
            "About as accurate with four LEDs, in 27.2 ms",
            f"{{{_DLT}|Median (mm)}} mm / {{{_DLT}|Median (deg)}}°, in {{{_DLT}|Frame (ms)}} ms",
        ),
    ],
    "Ababsa": [
        System(
            "Squares with a 16-bit code",
            "features/planar/code.py",
            "card-tracker run source:=simulation:fiducials",
            "16,320 codes, and 0.72 % of the range at best",
            "{fiducial_details|handheld|Error (% of range)} % of the range, measured on an AprilTag",
        ),
        _solver("Analytical", "20 µs / 0.84 px / 0.81 %"),
        _solver("Hybrid orthogonal iteration", "240 µs / 0.77 px / 0.84 %"),
        _solver("EKF", "6022 µs / 0.2 px / 2.6 %"),
        _solver("Hybrid EKF", "1910 µs / 0.12 px / 0.72 %"),
        System(
            "A particle filter on lines",
            "estimation/particles.py",
            "card-tracker run source:=simulation:covered",
            "Holds with 40 % hidden, in under 20 ms with its line detection",
            f"Holds {{{_COVERED}|Tracked (%)}} % of frames, and updates in "
            f"{{{_COVERED}|Update (ms, mean / 99 %)}} ms (mean / 99 %)",
        ),
    ],
}


def run(report: Report) -> None:
    rows = []
    for paper, systems in PAPERS.items():
        for system in systems:
            ours, page = _filled(system.ours, report.docs)
            code, command = f"`{system.code}`", f"`{system.command}`"
            rows.append([paper, f"[{system.name}]({page})", code, command, system.published, ours])
    report.table("papers", ["Paper", "System", "Code", "Command", "Published", "Ours, simulated"], rows)


def _filled(template: str, docs: Path) -> tuple[str, str]:
    """The text with its cells filled in, and the page that they are on."""
    pages = []

    def cell(reference: re.Match[str]) -> str:
        result, row, column = reference.groups()
        page, (header, *rows) = _table(result, docs)
        pages.append(page)
        for cells in rows:
            if column in header and row in (", ".join(cells[:1]), ", ".join(cells[:2])):
                return cells[header.index(column)]
        raise SystemExit(f"{page} has no cell {reference[0]}. Write that result, or correct {__file__}.")

    return re.sub(r"\{([^|]+)\|([^|]+)\|([^}]+)\}", cell, template), pages[0]


def _table(result: str, docs: Path) -> tuple[str, list[list[str]]]:
    for page in sorted(docs.glob("*.md")):
        block = page.read_text(encoding="utf-8").partition(f"<!-- begin {result} -->")[2].partition("<!-- end")[0]
        if lines := [line.strip("|") for line in block.splitlines() if line.startswith("|")]:
            return page.name, [[cell.strip() for cell in line.split("|")] for line in lines]
    raise SystemExit(f"No page in {docs} has the result '{result}'. Write it, or correct {__file__}.")
