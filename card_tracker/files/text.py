"""The one place that turns a user's file into text or YAML, however an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import io
import logging
import re
import unicodedata
from collections.abc import Iterator
from os import PathLike
from typing import Any

from card_tracker.errors import InputError
from card_tracker.files.limits import LONGEST_TEXT, check_file_size
from card_tracker.files.typed_yaml import parse_yaml

_MOST_BYTES = 4  # of one character
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_UNUSUAL = re.compile(r"[^\t\n -~]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_PLAIN = {
    **dict.fromkeys([*range(9), *range(11, 32), *range(127, 160), 0x200B, 0xFEFF]),  # controls and zero widths
    **dict.fromkeys([0xA0, 0x2009, 0x202F, 0x3000], " "),
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # full-width letters and digits
    **dict.fromkeys([0x2212, 0x2013], "-"),  # a word processor's minus signs
    **dict.fromkeys([0x2028, 0x2029], " "),
    **dict.fromkeys([0xFFFE, 0xFFFF]),
}


def read_lines(path: str | PathLike[str]) -> Iterator[str]:
    """A file's lines, one at a time, each ending in a line feed but perhaps the last.

    Keys and numbers are ASCII in every code page, so bytes that are not Unicode can only be in a name or a comment.
    They are shown as \\xNN, with a warning, rather than guessed at.
    """
    warned = False
    try:
        with open(path, "rb") as file:
            encoding = _encoding(file.peek(1024)[:1024], path)
            text = io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8" else "replace")
            for number, line in enumerate(iter(lambda: text.readline(LONGEST_TEXT), ""), start=1):
                if len(line) == LONGEST_TEXT:
                    raise InputError(f"{path}, line {number}: over {LONGEST_TEXT} characters long. Check the path.")
                if _UNUSUAL.search(line):
                    if not warned and _UNDECODED.search(line):
                        warned = True
                        logging.getLogger("card_tracker").warning(
                            "%s, line %d: not UTF-8, so some letters are shown as \\xNN. Save it as UTF-8.",
                            path,
                            number,
                        )
                    line = line.encode(errors="surrogateescape").decode(errors="backslashreplace")
                    line = unicodedata.normalize("NFC", line).translate(_PLAIN)
                yield "\n" if line.startswith("```") else line  # a fence that was copied with its block
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: str | PathLike[str]) -> str:
    """A whole document, decoded as by `read_lines`."""
    check_file_size(path, _MOST_BYTES * LONGEST_TEXT, "That is too long for a settings file. Check the path.")
    lines, size = [], 0
    for line in read_lines(path):
        lines.append(line)
        size += len(line)
        if size > LONGEST_TEXT:
            raise InputError(f"{path} is over {LONGEST_TEXT} characters, too long for a settings file. Check the path.")
    return "".join(lines)


def read_yaml(path: str | PathLike[str]) -> Any:
    """A YAML file as plain data, or None if it is empty. Tags that would run code are refused."""
    documents = parse_yaml(read_text(path), path, most=2)
    if len(documents) > 1:
        raise InputError(f"{path} holds several YAML documents. Join them, and remove the --- between them.")
    return documents[0] if documents else None


def _encoding(start: bytes, path: str | PathLike[str]) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    if start.startswith(b"PK\3\4") or sum(byte < 9 for byte in start) > max(len(start) / 100, 1):
        raise InputError(f"{path} is not a text file. Check the path, or export it as CSV or YAML.")
    return "utf-8"
