"""Text files as people save them: with a BOM, in UTF-16, with CRLF or comments, compressed, or cut short."""

import codecs
import gzip
import io
import json
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from ._error import Error
from ._program import StrPath

# What a text decoder says of a character that the end of the file has cut.
CUT_CHARACTER = ("unexpected end of data", "truncated data")


def lines(path: StrPath) -> Iterator[str]:
    """The file's lines, each with a plain newline if it had an ending."""
    with ExitStack() as stack:
        file: io.BufferedReader | gzip.GzipFile = stack.enter_context(open(path, "rb"))
        try:
            if file.peek(2).startswith(b"\x1f\x8b"):
                file = stack.enter_context(gzip.GzipFile(fileobj=file))
            yield from stack.enter_context(io.TextIOWrapper(file, _encoding(file.peek(4))))
        except EOFError:
            warn_of_cut(path, "its end")
        except (gzip.BadGzipFile, zlib.error) as error:
            raise Error(f"{os.fspath(path)}: its compression is damaged ({error}); copy it again") from None
        except UnicodeDecodeError as error:
            if error.reason not in CUT_CHARACTER:
                found = error.object[max(error.start - 20, 0) : error.end + 20]
                problem = f"found {found!r}, which is not {error.encoding.upper()} text"
                raise Error(f"{os.fspath(path)}: {problem}; if it is text, save it as UTF-8") from None
            warn_of_cut(path, "its last line")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # These files start with an ASCII character, so without a BOM its zero byte tells the order.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(0), "utf-8-sig")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def warn_of_cut(path: StrPath, place: str) -> None:
    warnings.warn(f"{os.fspath(path)}: {place} is cut short, and was left out", stacklevel=2)


def refusal(path: StrPath, number: int, problem: str) -> Error:
    return Error(f"{os.fspath(path)}, line {number}: {problem}")


def excerpt(text: str) -> str:
    return repr(text[:60]) + ("..." if len(text) > 60 else "")


def json_lines(path: StrPath) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line's number and object. Only the last line may be incomplete, as a killed writer leaves it."""
    unfinished: tuple[int, Error] | None = None
    is_first = True
    for number, line in enumerate(lines(path), 1):
        # Joined files have a BOM in the middle.
        line = line.lstrip("\ufeff").strip()
        if not line or is_comment(line):
            continue
        if unfinished:
            raise unfinished[1]
        if not line.startswith("{"):
            raise refusal(path, number, f"found {excerpt(line)}, where each line must be one JSON object")
        try:
            value = json.loads(line)
        except (ValueError, RecursionError) as error:
            column = error.pos if isinstance(error, json.JSONDecodeError) else 0
            found = excerpt(line[column:]) if line[column:] else "the end of the line"
            problem = f"found {found} at column {column + 1}, where each line must be one whole JSON object"
            unfinished = number, refusal(path, number, f"{problem}; mend or delete the line")
            if is_first and not line.startswith(('{"block"', '{"trace"')):
                raise unfinished[1] from None
        else:
            yield number, value
        is_first = False
    if unfinished:
        warn_of_cut(path, f"line {unfinished[0]}")
