"""A calibration's container, whichever it is, as nested dictionaries and lists: YAML, JSON, XML, INI or npz."""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from os import PathLike
from typing import Any
from xml.etree import ElementTree

import numpy as np

from card_tracker.errors import InputError
from card_tracker.formats.text import parse_yaml, read_text

_LARGEST_ARRAY = 4096  # bytes: a calibration's arrays are small, and the points saved beside them are not needed
_INI_MATRIX = re.compile(r"^\s*camera matrix\s*$", re.IGNORECASE | re.MULTILINE)


def read_document(path: str | PathLike[str]) -> Any:
    """Plain data, told apart by content. Nothing in the file is ever run or unpickled."""
    if zipfile.is_zipfile(path):
        return _read_npz(path)
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return _read_xml(text.lstrip(), path)
    if _INI_MATRIX.search(text):
        return _read_ini(text)
    uncommented = re.sub(r"^\s*//.*", "", text, flags=re.MULTILINE)
    if uncommented.lstrip().startswith("{"):
        try:
            return json.loads(uncommented)
        except (ValueError, RecursionError):
            text = uncommented  # YAML forgives a trailing comma, and names the line of anything worse
    return next(iter(parse_yaml(text, path)), None)  # `ros2 topic echo` writes one document for each message


def _read_npz(path: str | PathLike[str]) -> dict[str, Any]:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                if entry.filename.endswith(".npy") and entry.file_size <= _LARGEST_ARRAY:
                    with archive.open(entry) as file:
                        try:
                            arrays[entry.filename[:-4]] = np.lib.format.read_array(file, allow_pickle=False).tolist()
                        except (ValueError, MemoryError):
                            continue
    except (zipfile.BadZipFile, zlib.error, OSError, RuntimeError) as error:
        raise InputError(f"{path} is a damaged archive ({error}). Copy it again.") from None
    if not arrays:
        raise InputError(
            f"{path} holds no plain NumPy arrays, and pickled objects are never loaded. Save a calibration with "
            "numpy.savez, and a spreadsheet as CSV."
        )
    return arrays


def _read_xml(text: str, path: str | PathLike[str]) -> Any:
    def plain(element: ElementTree.Element) -> Any:
        if not len(element):
            words = (element.text or "").replace('"', "").split()
            return words[0] if len(words) == 1 else words
        if all(child.tag == "_" for child in element):  # OpenCV's sequence
            return [plain(child) for child in element]
        return {child.tag: plain(child) for child in element}

    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which no calibration needs. Remove them.")
    try:
        return plain(ElementTree.fromstring(text))
    except (ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"{path} is not valid XML ({error}). Correct it.") from None


def _read_ini(text: str) -> dict[str, Any]:
    """ROS's INI: an [image] section with the size, then a section for each camera, with values below their names."""
    sections: dict[str, dict[str, list[str]]] = {}
    image: dict[str, list[str]] = {}
    section, values = image, list[str]()
    for line in text.splitlines():
        line = re.split("[#;]", line)[0].strip()
        if line.lower() == "[image]":
            section = image = {}
        elif line.startswith("["):
            section = sections.setdefault(line.strip("[]"), dict(image))
        elif re.fullmatch(r"[A-Za-z ]+", line):
            section[line] = values = []
        else:
            values += line.replace(", ", " ").replace(",", ".").split()
    return sections or dict(image)
