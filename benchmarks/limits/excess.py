"""Inputs that are past a limit, or that try to run code. Most are tiny on disk."""

from __future__ import annotations

import io
import pickle
import struct
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from card_tracker.files import limits
from card_tracker.formats.bags import mcap
from card_tracker.formats.bags.types import ZSTD, library

WITNESS = "ran"  # the file that would appear if an input's code were run


class Case(NamedTuple):
    name: str
    command: list[object]
    cause: str  # that the message must name


class _Touch:
    def __init__(self, path: Path) -> None:
        self._path = path

    def __reduce__(self) -> tuple[object, ...]:
        return open, (str(self._path), "w")


def cases(folder: Path) -> list[Case]:
    """Write the files."""

    def file(name: str, content: bytes | str, size: int = 0) -> Path:
        with (folder / name).open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.truncate(size or None)  # the rest is a hole, which takes no room
        return folder / name

    def track(source: Path, *options: object) -> list[object]:
        return ["track", source, "--out", folder / "out", *options]

    def targets(name: str, text: str) -> list[object]:
        return track(small, "--targets", file(name, text))

    def inspect(name: str, content: bytes | str, size: int = 0) -> list[object]:
        return ["inspect", file(name, content, size)]

    small = file("small.png", _png(64))
    wide = cv2.VideoWriter(str(folder / "wide.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 30, (20_000, 16))
    wide.write(np.zeros((16, 20_000, 3), np.uint8))
    wide.release()
    zeros = library(ZSTD).compress(bytes(2**24)) * 256
    chunk = mcap.record(mcap.Op.CHUNK, bytes(mcap.CHUNK_START.size), mcap.sized("zstd"), bytes(8), zeros)
    aliases = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12))
    entities = "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(12))
    bodies = "name,time,x,y,z,qx,qy,qz,qw\n" + "".join(f"b{n},0,0,0,1,0,0,0,1\n" for n in range(10**5))
    file("big.stl", bytes(80) + struct.pack("<I", 10**7), 84 + 50 * 10**7)
    file("liar.ply", "ply\nformat binary_little_endian 1.0\nelement vertex 4000000000\nproperty float x\nend_header\n")
    file("loop.cao", 'V1\nload("loop.cao")\n0\n0\n0\n0\n0\n0\n')
    mesh = "targets: [{{name: part, type: mesh, file: {}}}]".format
    code = f"targets: !!python/object/apply:builtins.open [{folder / WITNESS}, w]"
    return [
        Case("A PNG of 400 megapixels", track(file("vast.png", _png(20_000))), "20000x20000. The limit"),
        Case("A video 20,000 px wide", track(folder / "wide.avi"), "20000x16. The limit"),
        Case("A picture file of 1 GB", track(file("long.png", _png(64), 10**9)), "the limit is"),
        Case("A calibration for 10^18 pixels", inspect("c.yaml", _camera(10**9)), "The limit is"),
        Case("A calibration of 1 GB", inspect("long.yaml", _camera(64), 10**9), "the limit is"),
        Case("5,000 targets", targets("many.yaml", f"targets: [{'{}, ' * 5000}]"), f"limit is {limits.MOST_TARGETS}"),
        Case("2,000 tracks", track(small, "--params-file", file("p.yaml", _TRACKS)), "from 1 to 1024"),
        Case("A mesh of ten million triangles", targets("big.yaml", mesh("big.stl")), "limit"),
        Case("A mesh that claims four billion vertices", targets("liar.yaml", mesh("liar.ply")), "liar.ply"),
        Case("A model that loads itself", targets("loop.yaml", mesh("loop.cao")), "loop.cao"),
        Case("A table of 10 GB", inspect("long.csv", bodies[:2000], 10**10), "the limit is"),
        Case("A table of 100,000 bodies", inspect("bodies.csv", bodies), f"{limits.MOST_BODIES} bodies"),
        Case("A row of 1 GB", inspect("row.csv", "1," * 2000, 10**9), "characters long"),
        Case("A bag's chunk that unpacks to 4 GB", inspect("chunk.mcap", mcap.MAGIC + chunk), "unpacks to over"),
        Case("A packed bag of 4 GB of zeros", inspect("zeros.mcap.zstd", zeros), "does not start as a bag"),
        Case("YAML aliases for 10^12 values", targets("aliases.yaml", aliases), "aliases"),
        Case("YAML nested 100,000 deep", targets("deep.yaml", "[" * 10**5), "nested over"),
        Case("XML entities for 10^12 values", inspect("e.xml", f"<!DOCTYPE a [{entities}]><a>&a12;</a>"), "entities"),
        Case("An npz array of 10^10 empty rows", inspect("rows.npz", _npz("<f8", (10**10, 0), b"")), "0 numbers"),
        Case("A YAML tag that calls Python", targets("code.yaml", code), "python/object"),
        Case("A pickle in an npz", inspect("p.npz", _npz("|O", (), pickle.dumps(_Touch(folder / WITNESS)))), "pickled"),
    ]


_TRACKS = "/**: {ros__parameters: {max_tracks: 2000}}"


def _camera(side: int) -> str:
    return f"{{width: {side}, height: {side}, fx: {side}, cx: {side // 2}, cy: {side // 2}}}\n"


def _png(side: int) -> bytes:
    """A whole, black picture of one bit a pixel."""
    header, rows = struct.pack(">2I5B", side, side, 1, 0, 0, 0, 0), zlib.compress(bytes(side * (side // 8 + 1)), 1)
    chunks = (b"IHDR" + header, b"IDAT" + rows, b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


def _npz(kind: str, shape: tuple[int, ...], content: bytes) -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive, archive.open("K.npy", "w") as entry:
        np.lib.format.write_array_header_1_0(entry, {"descr": kind, "fortran_order": False, "shape": shape})
        entry.write(content)
    return stream.getvalue()
