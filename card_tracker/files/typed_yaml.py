"""YAML as people type it, and as OpenCV writes it, to plain data of bounded size. No tag runs code."""

from __future__ import annotations

import re
from itertools import islice
from os import PathLike
from typing import Any

import yaml

from card_tracker.errors import InputError
from card_tracker.files.limits import DEEPEST, LONGEST_TEXT

_TAB_WIDTHS = (2, 4, 8)
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_LIST = re.compile(rf"(^|[-:,\[])( *\[\s*)({_NUMBER}(?:(?:\s*;\s*|,\s+){_NUMBER})+)(?=\s*\])", re.MULTILINE)
_SCALAR = re.compile(r"(^ *-|:)( +)([-+]?\d+,\d+(?:[eE][-+]?\d+)?)(?= *$| +#| *\}|, )", re.MULTILINE)
_SURELY_DECIMAL = re.compile(r";|,0\d|-0,\d")  # no list of whole numbers is written so
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_COMMENT = re.compile(r"(?<!\S)#.*")
_TAG = "tag:yaml.org,2002:"


def parse_yaml(text: str, path: str | PathLike[str], most: int) -> list[Any]:
    """The first `most` documents of a text that are not empty."""
    text = re.sub(r"\A%YAML[: ]1\.\d", "", text)
    text = re.sub(r"(?<=\S)[ \t]+|^[ \t]+(?=#|$)", lambda gap: gap[0].replace("\t", " "), text, flags=re.MULTILINE)
    text = _with_decimal_points(text)
    if not (tab := re.search(r"^ *\t", text, re.MULTILINE)):
        return _load(text, path, most)
    readings, errors = [], []
    for width in _TAB_WIDTHS:
        try:
            readings.append(_load(text.expandtabs(width), path, most))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise InputError(f"{errors[0]} Indent with spaces, not tabs.")
    if len({repr(reading) for reading in readings}) > 1:
        line = text.count("\n", 0, tab.start()) + 1
        raise InputError(f"{path}, line {line}: the meaning depends on a tab's width. Indent with spaces, not tabs.")
    return readings[0]


def _with_decimal_points(text: str) -> str:
    """`size: 0,05` and `[0,5; 1]` have one meaning. `[1,5, 2,5]` takes it only among those, with no point in sight."""

    def is_sure(found: re.Match[str]) -> bool:
        return not _THOUSANDS.fullmatch(found[3]) if found.re is _SCALAR else bool(_SURELY_DECIMAL.search(found[3]))

    def respell(found: re.Match[str]) -> str:
        if not (is_habit or is_sure(found)):
            return found[0]
        return found[1] + found[2] + re.sub(r",(?=\d)", ".", found[3]).replace(";", ",")

    bare = _COMMENT.sub("", text)
    sure = [found[3] for pattern in (_LIST, _SCALAR) for found in pattern.finditer(bare) if is_sure(found)]
    if not sure:
        return text
    is_habit = any(re.search(r",\d", numbers) for numbers in sure) and not re.search(r"\d\.\d", bare)
    return _SCALAR.sub(respell, _LIST.sub(respell, re.sub(r"\];(?=\s*\[)", "],", text)))


def _load(text: str, path: str | PathLike[str], most: int) -> list[Any]:
    try:
        return list(islice((document for document in yaml.load_all(text, _Loader) if document is not None), most))
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = " ".join(str(getattr(error, "problem", error)).split())
        raise InputError(f"{where}: not valid YAML ({problem[:200]}). Correct it.") from None


class _Loader(yaml.SafeLoader):
    """The safe loader with YAML 1.2's numbers. 010, 1:30 and a date are text, for their reader to judge.

    It refuses a repeated key, and a document that is deep, or that its aliases make deep or huge.
    """

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag[len(_TAG) :] in ("bool", "null", "merge")]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    _depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > DEEPEST:
            raise yaml.MarkedYAMLError(problem=f"nested over {DEEPEST} levels deep", problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        waiting, size = [(node, 1)], 0
        while waiting:
            item, depth = waiting.pop()
            size += len(item.value)
            if size > LONGEST_TEXT or depth > DEEPEST:
                problem = f"its aliases make it over {LONGEST_TEXT} characters long, or {DEEPEST} levels deep"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=item.start_mark)
            if isinstance(item, yaml.MappingNode):
                _refuse_repeats([key for key, _ in item.value if isinstance(key, yaml.ScalarNode)])
                waiting.extend((part, depth + 1) for pair in item.value for part in pair)
            elif isinstance(item, yaml.SequenceNode):
                waiting.extend((part, depth + 1) for part in item.value)
        return super().construct_document(node)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError):  # how PyYAML meets a value that belies its tag
            problem = f"the value is not a valid {node.tag.removeprefix(_TAG)}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from None

    def construct_whole(self, node: yaml.ScalarNode) -> int:
        digits = str(self.construct_scalar(node))
        if not _WHOLE.match(digits):
            raise ValueError
        return int(digits, 16 if "x" in digits else 10)


def _refuse_repeats(keys: list[yaml.ScalarNode]) -> None:
    seen = set()
    for key in keys:
        if key.value in seen and key.value != "<<":
            raise yaml.MarkedYAMLError(problem=f"the key '{key.value}' is given twice", problem_mark=key.start_mark)
        seen.add(key.value)


_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,29}|0x[0-9a-fA-F]{1,24})$")
_REAL = re.compile(r"[-+]?(?!0\d+$)((\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|\.(?i:inf|nan))$")
_Loader.add_implicit_resolver(f"{_TAG}int", _WHOLE, "-+0123456789")
_Loader.add_implicit_resolver(f"{_TAG}float", _REAL, "-+0123456789.")
_Loader.add_constructor(f"{_TAG}int", _Loader.construct_whole)
_Loader.add_multi_constructor(f"{_TAG}opencv-", lambda loader, _, node: loader.construct_mapping(node, True))
_Loader.add_multi_constructor(f"{_TAG}python/tuple", lambda loader, _, node: loader.construct_sequence(node))
