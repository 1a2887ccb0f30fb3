"""Tables in text, with any of the usual separators and either decimal mark."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from os import PathLike

from card_tracker.errors import InputError
from card_tracker.files.limits import LARGEST_TABLE, LONGEST_TEXT, check_file_size
from card_tracker.files.text import read_lines

_SAMPLE_LINES = 200  # enough to get past the longest known header, of 45 lines
_SEPARATORS = (";", "\t", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d+|\d*[.,]\d+|\d+\.)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # thousands, perhaps, unless the mark is the table's usual one
_NO_VALUE = re.compile(r"|-+|n/?a|null|none|#.*|-?1\.#.*|-?nan\(.*", re.IGNORECASE)  # of spreadsheets and C libraries


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


class Rows:
    """One pass over a table's rows that are not blank, each a list of cells. `line` is the latest row's number."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path, self.line = path, 0
        check_file_size(path, LARGEST_TABLE, "Export a shorter time, or leave the markers out.")
        lines, sample, size = read_lines(path), [], 0
        for line in islice(lines, _SAMPLE_LINES):
            sample.append(line)
            if (size := size + len(line)) > LONGEST_TEXT:
                break
        numbers = {
            separator: [cell for line in sample for cell in line.replace('"', "").split(separator) if is_number(cell)]
            for separator in _SEPARATORS
        }
        self.separator = max(_SEPARATORS, key=lambda each: (len(numbers[each]), "".join(sample).count(each)))
        self.head = list(self._split(sample, strict=False))  # the first rows, for telling formats apart
        cells = "".join(cell for row in self.head for cell in row if is_number(cell))
        self._decimal_comma = cells.count(",") > cells.count(".")
        self._rows = self._split(chain(sample, lines), strict=True)

    def __iter__(self) -> Iterator[list[str]]:
        return self._rows

    def numbers(self, row: Sequence[str], columns: Sequence[int]) -> list[float]:
        """Some cells of the latest row. One that is blank, absent or marked as having no value is NaN."""
        if not self._decimal_comma:
            try:
                return [float(row[column]) for column in columns]
            except (ValueError, IndexError):
                pass
        return [self._number(row[column].strip(), column) if column < len(row) else math.nan for column in columns]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def _number(self, cell: str, column: int) -> float:
        if not cell:
            return math.nan
        mark, other = ("comma", ".") if self._decimal_comma else ("point", ",")
        if not (other in cell and _GROUPED.fullmatch(cell)):
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        if _NO_VALUE.fullmatch(cell):
            return math.nan
        raise self.error(
            f"column {column + 1} is {cell[:40]!r}, not a number with a decimal {mark}. Correct it or remove the row."
        )

    def _split(self, lines: Iterable[str], strict: bool) -> Iterator[list[str]]:
        if self.separator == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                self.line = reader.line_num
                if any(map(str.strip, row)):
                    yield row
        except csv.Error as error:
            if strict:
                raise self.error(f"the table cannot be read past here ({error}). Look for a stray quote.") from None
