"""A study's CSV file as a table."""

from __future__ import annotations

import csv
import os
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from . import _text
from ._error import Error
from ._program import StrPath

if TYPE_CHECKING:
    import pandas as pd

# As wptd and spreadsheets write numbers. A leading zero, as in "001", marks text.
NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
INTEGER = re.compile(r"[0-9]{1,18}")
# Columns that hold text whatever it looks like: labels, and swept names and paths.
TEXT_COLUMN = re.compile(r"(.*\.)?(series|policy|settings|name|file)")
# Columns that hold counts. Other numbers are floats, so that a column's type does not depend on its values.
COUNT_COLUMN = re.compile(r"runs(_.*)?|antennas|pilots|seed")
# wptd puts an apostrophe before text that a spreadsheet would take for a formula.
FORMULA_GUARD = re.compile(r"^'(?=[=+\-@\t\r])")


def read_study(path: StrPath) -> pd.DataFrame:
    """Loads the CSV file of `wptd study`, with a row for each point and the columns of its header."""
    import pandas as pd

    header, rows, decimal = _cells(path)
    columns = {}
    for index, name in enumerate(header):
        cells = [row[index] for row in rows]
        numbers = [cell.strip().replace(decimal, ".") for cell in cells]
        if TEXT_COLUMN.fullmatch(name) or not all(NUMBER.fullmatch(number) for number in numbers if number):
            columns[name] = pd.Series([FORMULA_GUARD.sub("", cell) or None for cell in cells], dtype="string")
        elif name == "best" and set(numbers) <= {"0", "1"}:
            columns[name] = pd.Series([number == "1" for number in numbers], dtype="bool")
        elif COUNT_COLUMN.fullmatch(name) and all(map(INTEGER.fullmatch, numbers)):
            columns[name] = pd.Series(list(map(int, numbers)), dtype="int64")
        else:
            columns[name] = pd.Series([float(number or "nan") for number in numbers], dtype="float64")
    return pd.DataFrame(columns)


def _cells(path: StrPath) -> tuple[list[str], list[list[str]], str]:
    """The header, the rows and the decimal mark."""
    lines = ["\n" if _text.is_comment(line) else line for line in _text.lines(path)]
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise Error(f"{os.fspath(path)} is empty; give the CSV file that `wptd study` writes")
    # Where the decimal mark is a comma, spreadsheets separate cells with semicolons.
    delimiter = max(",;\t", key=first.count)
    (start, header), *rows = list(_rows(path, lines, delimiter)) or [(1, [])]
    header = [FORMULA_GUARD.sub("", name.strip()) for name in header]
    if not {"series", "runs"} <= set(header):
        problem = f"found {_text.excerpt(first.strip())}, and no study's header with `series` and `runs`"
        raise _text.refusal(path, start, f"{problem}; give the CSV file that `wptd study` writes")
    if len(set(header)) < len(header):
        raise _text.refusal(path, start, f"{max(header, key=header.count)!r} names two columns; rename one")
    if rows and len(rows[-1][1]) < len(header):
        _text.warn_of_cut(path, f"line {rows.pop()[0]}")
    for number, row in rows:
        if len(row) != len(header):
            problem = f"found {len(row)} cells, where the header has {len(header)}; mend or delete the line"
            raise _text.refusal(path, number, problem)
    return header, [row for _, row in rows], "." if delimiter == "," else ","


def _rows(path: StrPath, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line number."""
    reader = csv.reader(lines, delimiter=delimiter, strict=True)
    # A large network's settings can pass the module's limit on a cell.
    limit = csv.field_size_limit(sys.maxsize)
    start = 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        if start == 1:
            return
        if start < len(lines) or "end of data" not in str(error):
            raise _text.refusal(path, start, f"a quote is out of place ({error}); mend the line") from None
        _text.warn_of_cut(path, f"line {start}")
    finally:
        csv.field_size_limit(limit)
