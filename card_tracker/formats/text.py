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

import yaml

from card_tracker.errors import InputError

_LONGEST_TEXT = 16_000_000  # characters of one line or one whole document; calibrations with all their points have 1e6
_MOST_NODES = 2_000_000  # of a YAML document with its aliases written out, which can be vastly more than its text
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_UNUSUAL = re.compile(r"[^\t\n -~]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_PLAIN = {
    **dict.fromkeys([*range(9), *range(11, 32), *range(127, 160), 0x200B, 0xFEFF]),  # controls and zero widths
    **dict.fromkeys([0xA0, 0x2009, 0x202F, 0x3000], " "),
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # full-width letters and digits
    0x2212: "-",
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
            for number, line in enumerate(iter(lambda: text.readline(_LONGEST_TEXT), ""), start=1):
                if len(line) == _LONGEST_TEXT:
                    raise InputError(f"{path}, line {number}: over {_LONGEST_TEXT} characters long. Check the path.")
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
    lines, size = [], 0
    for line in read_lines(path):
        lines.append(line)
        size += len(line)
        if size > _LONGEST_TEXT:
            raise InputError(
                f"{path} is over {_LONGEST_TEXT} characters, too long for a settings file. Check the path."
            )
    return "".join(lines)


def read_yaml(path: str | PathLike[str]) -> Any:
    """A YAML file as plain data, or None if it is empty. Tags that would run code are refused."""
    documents = parse_yaml(read_text(path), path)
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} YAML documents. Join them, and remove the --- between them.")
    return documents[0] if documents else None


def parse_yaml(text: str, path: str | PathLike[str]) -> list[Any]:
    """The documents of a YAML text that are not empty. OpenCV's dialect is understood."""
    text = re.sub(r"\A%YAML[: ]1\.\d", "", text)
    if not re.search(
        r"^ +[^\s#]", text, re.MULTILINE
    ):  # tabs alone say the same at any width; among spaces they do not
        text = re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), text, flags=re.MULTILINE)
    text = re.sub(r"(?<=\S)[ \t]+|^[ \t]+(?=#|$)", lambda gap: gap[0].replace("\t", " "), text, flags=re.MULTILINE)
    try:
        return [document for document in yaml.load_all(text, _Loader) if document is not None]
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = str(getattr(error, "problem", error))
        remedy = "Indent with spaces, not tabs." if "'\\t'" in problem else "Correct it."
        raise InputError(f"{where}: not valid YAML ({problem}). {remedy}") from None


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


class _Loader(yaml.SafeLoader):
    """The safe loader, which also refuses a repeated key and a document that its aliases make huge."""

    def construct_document(self, node: yaml.Node) -> Any:
        waiting = [node]
        for _ in range(_MOST_NODES):
            if not waiting:
                return super().construct_document(node)
            item = waiting.pop()
            if isinstance(item, yaml.MappingNode):
                _refuse_repeats([key for key, _ in item.value if isinstance(key, yaml.ScalarNode)])
                waiting.extend(part for pair in item.value for part in pair)
            elif isinstance(item, yaml.SequenceNode):
                waiting.extend(item.value)
            if len(waiting) > _MOST_NODES:
                break
        raise ValueError(f"it has over {_MOST_NODES} values once its aliases are written out")


def _refuse_repeats(keys: list[yaml.ScalarNode]) -> None:
    seen = set()
    for key in keys:
        if key.value in seen and key.value != "<<":
            raise yaml.MarkedYAMLError(problem=f"the key '{key.value}' is given twice", problem_mark=key.start_mark)
        seen.add(key.value)


_Loader.add_multi_constructor("tag:yaml.org,2002:opencv-", lambda loader, _, node: loader.construct_mapping(node, True))
_Loader.add_multi_constructor("tag:yaml.org,2002:python/tuple", lambda loader, _, node: loader.construct_sequence(node))
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), "-+0123456789")
