"""Block records and traces as tidy tables: a row for each observation, and a column for each variable."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from . import _text
from ._error import Error
from ._program import StrPath

if TYPE_CHECKING:
    import pandas as pd

Json: TypeAlias = dict[str, Any]

# Rows become typed columns this many at a time, so that a day's records never exist as Python objects.
CHUNK_ROWS = 20_000
INT, FLOAT, TEXT, FLAG = "int64", "float64", "string", "boolean"


@dataclass(frozen=True)
class Table:
    """The rows that one line gives, and each column's type. A key that a row lacks is a missing value."""

    rows: Callable[[Json], Iterator[Json]]
    columns: Mapping[str, str]


def _name(line: Json, device: int) -> str | None:
    return line["names"][device] if "names" in line else None


def _record_devices(record: Json) -> Iterator[Json]:
    devices: defaultdict[int, Json] = defaultdict(dict)
    for device, name in enumerate(record.get("names", ())):
        devices[device]["name"] = name
    for report in record["reports"]:
        devices[report["device"]].update(
            state="reporting", level=report["level"], reported_charge=report.get("charge")
        )
    for missing in record.get("missing", ()):
        devices[missing["device"]].update(missing)
    for device, expected in enumerate(record.get("expected", ())):
        devices[device].update(expected, expected_dc_w=expected["dc_w"])
    for device, simulated in enumerate(record.get("simulated", ())):
        devices[device].update({"dc_harvest_j": simulated.get("harvested_j"), **simulated})
    for device in sorted(devices):
        yield {**devices[device], "device": device}


def _record_blocks(record: Json) -> Iterator[Json]:
    yield {"sent_share": 1.0, **record, "total_w": sum(record["power_w"]), "reports": len(record["reports"])}


def _power(line: Json) -> Iterator[Json]:
    for subchannel, power_w in enumerate(line["power_w"]):
        if power_w != 0:
            yield {"subchannel": subchannel, "power_w": power_w}


def _gains(record: Json) -> Iterator[Json]:
    for report in record["reports"]:
        device = {"device": report["device"], "name": _name(record, report["device"])}
        for subchannel, gain in zip(report["subchannels"], report["gains"], strict=True):
            yield {**device, "subchannel": subchannel, "gain": gain}


def _slots(record: Json) -> Iterator[Json]:
    for index, slot in enumerate(record.get("slots", ())):
        for antenna, (real, imaginary) in enumerate(slot["weights"]):
            yield {**slot, "slot": index, "antenna": antenna, "weight": complex(real, imaginary)}


def _faults(record: Json) -> Iterator[Json]:
    for fault, count in record.get("faults", {}).items():
        yield {"fault": fault, "count": count}


def _trace_devices(line: Json) -> Iterator[Json]:
    for index, device in enumerate(line["devices"]):
        yield {**device, "device": index, "name": _name(line, index)}


DEVICE = {"device": INT, "name": TEXT}
POWER = Table(_power, {"subchannel": INT, "power_w": FLOAT})
RECORD_TABLES = {
    "devices": Table(
        _record_devices,
        DEVICE
        | {"state": TEXT, "slot": TEXT, "level": TEXT, "reported_charge": FLOAT}
        | {"expected_dc_w": FLOAT, "out_of_reach": FLAG, "relative": FLAG}
        | {"charge": FLOAT, "capacity_j": FLOAT, "dc_harvest_j": FLOAT, "load_j": FLOAT, "hibernating": FLAG},
    ),
    "blocks": Table(
        _record_blocks,
        {"policy_fault": TEXT, "total_w": FLOAT, "sent_share": FLOAT, "reports": INT, "sweep": FLAG},
    ),
    "power": POWER,
    "gains": Table(_gains, DEVICE | {"subchannel": INT, "gain": FLOAT}),
    "slots": Table(
        _slots, {"slot": INT, "share": FLOAT, "subchannel": INT, "antenna": INT, "weight": "complex128"}
    ),
    "faults": Table(_faults, {"fault": TEXT, "count": INT}),
}
TRACE_TABLES = {
    "devices": Table(
        _trace_devices,
        DEVICE
        | {"charge": FLOAT, "capacity_j": FLOAT, "dc_harvest_w": FLOAT, "load_w": FLOAT, "hibernating": FLAG},
    ),
    "power": POWER,
}


def read_records(
    path: StrPath, table: Literal["devices", "blocks", "power", "gains", "slots", "faults"] = "devices"
) -> pd.DataFrame:
    """Loads the block records of `--jsonl`. The default table has a row for each block and device.

    Every table starts with `run`, `block`, `time_s` and `policy`. `run` counts the runs that were appended
    to the file, from 0. What the file does not hold is a missing value.
    """
    keys = {"run": INT, "block": INT, "time_s": FLOAT, "policy": TEXT}
    return _load(path, _records(path), keys, _choose(RECORD_TABLES, table))


def read_trace(path: StrPath, table: Literal["devices", "power"] = "devices") -> pd.DataFrame:
    """Loads the trace of `wptd simulate --trace`. The default table has a row for each line and device.

    Every table starts with `block`, `blocks`, `time_s` and `policy`. Watts are means over those `blocks`.
    """
    keys = {"block": INT, "blocks": INT, "time_s": FLOAT, "policy": TEXT}
    return _load(path, _trace(path), keys, _choose(TRACE_TABLES, table))


def _choose(tables: Mapping[str, Table], name: str) -> Table:
    if name not in tables:
        raise Error(f"there is no table {name!r}; choose one of {', '.join(tables)}")
    return tables[name]


def _records(path: StrPath) -> Iterator[tuple[int, Json]]:
    run, previous = 0, -1
    for number, line in _text.json_lines(path):
        if "trace" in line:
            raise _text.refusal(path, number, "this is a trace; load it with wptd.read_trace")
        if not isinstance(line.get("block"), int) or "reports" not in line:
            found = _text.excerpt(", ".join(line))
            raise _text.refusal(path, number, f"found the keys {found}, and no block record from --jsonl")
        _check_version(path, number, line.get("version", 1))
        run += line["block"] <= previous
        previous = line["block"]
        yield number, {**line, "run": run}


def _trace(path: StrPath) -> Iterator[tuple[int, Json]]:
    for number, line in _text.json_lines(path):
        if "reports" in line:
            raise _text.refusal(path, number, "this is a block record; load it with wptd.read_records")
        if "trace" not in line:
            found = _text.excerpt(", ".join(line))
            raise _text.refusal(path, number, f"found the keys {found}, and no trace from simulate --trace")
        _check_version(path, number, line["trace"])
        yield number, line


def _check_version(path: StrPath, number: int, version: object) -> None:
    if version != 1:
        raise _text.refusal(path, number, f"found version {version!r}, but this package reads 1; upgrade it")


def _load(
    path: StrPath, lines: Iterator[tuple[int, Json]], keys: dict[str, str], table: Table
) -> pd.DataFrame:
    import pandas as pd

    types = {**keys, **table.columns}
    chunks: list[pd.DataFrame] = []
    rows: list[list[Any]] = []
    numbers: list[int] = []
    for number, line in lines:
        start = [line.get(key) for key in keys]
        try:
            new = [[*start, *map(row.get, table.columns)] for row in table.rows(line)]
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            problem = (
                f"the key {error} is missing"
                if isinstance(error, KeyError)
                else f"a value is wrong ({error})"
            )
            raise _text.refusal(path, number, f"{problem}; mend or delete the line") from None
        rows += new
        numbers += [number] * len(new)
        if len(rows) >= CHUNK_ROWS:
            chunks.append(_typed(path, numbers, rows, types))
            rows, numbers = [], []
    if rows or not chunks:
        chunks.append(_typed(path, numbers, rows, types))
    return pd.concat(chunks, ignore_index=True)


# The JSON types that each kind of column takes. pandas alone would cut 1.5 to 1, and read "1" as a number.
JSON_TYPES: dict[str, set[type]] = {
    INT: {int},
    FLOAT: {int, float, type(None)},
    TEXT: {str, type(None)},
    FLAG: {bool, type(None)},
    "complex128": {complex},
}


def _typed(path: StrPath, numbers: list[int], rows: list[list[Any]], types: dict[str, str]) -> pd.DataFrame:
    import pandas as pd

    columns = {}
    for index, (name, dtype) in enumerate(types.items()):
        values = [row[index] for row in rows]
        allowed = JSON_TYPES[dtype]
        for number, value in zip(numbers, values, strict=True):
            if type(value) not in allowed or (type(value) is int and abs(value) >= 2**63):
                problem = f"{name} is {value!r:.60}, which is no {dtype}; mend or delete the line"
                raise _text.refusal(path, number, problem)
        if dtype == TEXT:
            # Each distinct text is stored once, which saves most of the table's memory.
            values = [value and sys.intern(value) for value in values]
        columns[name] = pd.Series(values, dtype=dtype)
    return pd.DataFrame(columns)
