"""Make sheets of fiducials, as a PDF at true size with rulers to check it by.

Given ids, it also writes their library beside the PDF. Given a library, it prints every fiducial in it: a flat bundle
that fits on the paper is printed in one piece, and any other member by member.
"""

from __future__ import annotations

import argparse
import re
from pathlib import Path

import numpy as np

from card_tracker.errors import InputError, unknown
from card_tracker.formats import pdf
from card_tracker.rendering.sheets import PAPERS, Block, Sheet, draw, lay_out
from card_tracker.targets.base import Target
from card_tracker.targets.bundle import Bundle
from card_tracker.targets.codes import FAMILIES
from card_tracker.targets.entries import read_target
from card_tracker.targets.fiducial import Fiducial
from card_tracker.targets.library import load_targets

_USUAL_SIZE = 0.05  # metres
_MOST_IDS = 1024
_FLAT = 1e-4  # metres and radians by which the members of a flat bundle may leave its plane


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "families:\n  " + "\n  ".join(FAMILIES)
    parser.add_argument("ids", nargs="*", type=_ids, metavar="ID", help="ids and ranges, as 0 4 10-15 (default: 0)")
    parser.add_argument("--family", help=f"one of those below (default: {Fiducial.family})")
    parser.add_argument(
        "--size", type=float, metavar="M", help=f"the black square's side in metres (default: {_USUAL_SIZE})"
    )
    parser.add_argument("--bundle", action="store_true", help="make each sheet one bundle in the library")
    parser.add_argument("--targets", type=Path, metavar="FILE", help="print this library's fiducials instead")
    parser.add_argument("--paper", default="a4", help=f"{', '.join(PAPERS)} (default: %(default)s)")
    parser.add_argument(
        "--out", type=Path, default=Path("fiducials.pdf"), metavar="FILE", help="(default: %(default)s)"
    )


def run(options: argparse.Namespace) -> int:
    if (paper := PAPERS.get(options.paper.lower())) is None:
        raise unknown("paper", options.paper, PAPERS)
    out = options.out if options.out.suffix.lower() == ".pdf" else options.out / "fiducials.pdf"
    if out != options.out and options.out.suffix and not options.out.is_dir():
        raise InputError(f"--out is {options.out}. Give a name that ends in .pdf, or a folder.")
    sheets = lay_out(_from_library(options, paper) if options.targets else _from_ids(options), paper)
    files = {out: pdf.encode([draw(sheet, paper) for sheet in sheets])}
    if not options.targets:
        files[out.with_suffix(".yaml")] = _library(sheets, options.bundle).encode()
    for path in files:
        if path.exists():
            raise InputError(f"{path} already exists. Choose another --out, or remove it.")
    out.parent.mkdir(parents=True, exist_ok=True)
    try:
        for path, content in files.items():
            path.write_bytes(content)
    except OSError:  # half a file would block the next try
        for path in filter(Path.is_file, files):
            path.unlink()
        raise
    pages = f"{len(sheets)} page{'s' * (len(sheets) > 1)}"
    print(f"Wrote {' and '.join(map(str, files))}. Print the {pages} at actual size, and check the rulers.")
    return 0


def _from_ids(options: argparse.Namespace) -> list[Block]:
    ids = list(dict.fromkeys(number for given in options.ids or [[0]] for number in given))
    if len(ids) > _MOST_IDS:
        raise InputError(f"That is {len(ids)} ids. Print at most {_MOST_IDS} at a time.")
    size = _USUAL_SIZE if options.size is None else options.size
    entry = {"type": "fiducial", "family": options.family or Fiducial.family, "size": size}
    return [_alone(read_target(entry | {"id": number}, Path())) for number in ids]


def _from_library(options: argparse.Namespace, paper: complex) -> list[Block]:
    if options.ids or options.family or options.size is not None or options.bundle:
        raise InputError("--targets says what to print. Leave out the ids, --family, --size and --bundle.")
    blocks = []
    for target in load_targets(options.targets):
        if isinstance(target, Fiducial):
            blocks.append(_alone(target, f"{target.name}: "))
        elif isinstance(target, Bundle):
            blocks += _bundle_blocks(target, paper)
    if not blocks:
        raise InputError(f"{options.targets} has no fiducials. Add a target with `type: fiducial`, or give ids.")
    return blocks


def _alone(tag: Target, prefix: str = "") -> Block:
    assert isinstance(tag, Fiducial)
    return Block(f"{prefix}{tag.family}, id {tag.id}, {1000 * tag.size:g} mm", [(tag, 0j, 1 + 0j)])


def _bundle_blocks(bundle: Bundle, paper: complex) -> list[Block]:
    tags = [(member.target, member.placings[0]) for member in bundle.members if isinstance(member.target, Fiducial)]
    if len(tags) > 1:
        poses = np.linalg.inv(tags[0][1]) @ np.array([pose for _, pose in tags])  # in the first one's frame
        plane = poses[:, 0] + 1j * poses[:, 1]
        parts = [(tag, at, way) for (tag, _), (way, _, _, at) in zip(tags, plane.tolist(), strict=True)]
        whole = Block(f"{bundle.name}: one piece, do not cut", parts)
        if np.abs(poses[:, 2] - [0, 0, 1, 0]).max() < _FLAT and (
            ways := [b for b in (whole, whole.turned()) if b.fits(paper)]
        ):
            return ways[:1]
    return [_alone(tag, f"{bundle.name}: ") for tag, _ in tags]


def _library(sheets: list[Sheet], as_bundles: bool) -> str:
    """A sheet's origin is in the middle of its codes, with x right and y up."""
    lines = ["targets:"]
    for number, sheet in enumerate(sheets, start=1):
        points = np.array([[at.real, at.imag] for _, at in sheet])
        points = (points - (points.min(0) + points.max(0)) / 2).round(6) + 0.0
        if as_bundles:
            lines += [f"  - name: sheet{number}", "    type: bundle", "    members:"]
        for (block, _), (x, y) in zip(sheet, points.tolist(), strict=True):
            tag = block.parts[0][0]
            entry = f"type: fiducial, family: {tag.family}, id: {tag.id}, size: {tag.size}"
            member = f"      - {{{entry}, pose: [{x}, {y}, 0, 0, 0, 0, 1]}}"
            lines.append(member if as_bundles else f"  - {{name: tag{tag.id}, {entry}}}")
    return "\n".join([*lines, ""])


def _ids(text: str) -> list[int]:
    ids: list[int] = []
    for part in text.strip(",").split(","):
        found = re.fullmatch(r"\s*([0-9]{1,5})(?:-([0-9]{1,5}))?\s*", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            hint = (
                "give a library with --targets"
                if text.lower().endswith((".yaml", ".yml"))
                else "give one like 4 or 10-15"
            )
            raise argparse.ArgumentTypeError(f"'{text}' is not an id or a range, so {hint}")
        ids += range(int(found[1]), int(found[2] or found[1]) + 1)
    return ids
