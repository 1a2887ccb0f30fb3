"""The one place that turns a user's file into text or YAML."""

from __future__ import annotations

import codecs
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from card_tracker.errors import InputError


def read_text(path: str | PathLike[str]) -> str:
    """Decode UTF-8 or UTF-16, with or without a byte-order mark, and end every line with a line feed."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_yaml(path: str | PathLike[str]) -> Any:
    """Parse a YAML file as plain data. Tags that would run code are refused."""
    try:
        return yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise InputError(f"{where}: not valid YAML ({getattr(error, 'problem', error)}). Correct it.") from None
