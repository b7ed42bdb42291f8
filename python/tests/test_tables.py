"""Records, traces and studies as tables, against the standard library's reading of the same files."""

import csv
import gzip
import json
import random
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import METERS, ROOT, batteries, program, record

import wptd
from wptd import _records

NAMES = ["NA", "001", "nan", "1e3", '=a,"b"', "Tür 🔋"]
NAMED = {f"devices.{index}.name": name for index, name in enumerate(NAMES)}
NAME_FLAGS = [f"--set={key}={json.dumps(name)}" for key, name in NAMED.items()]
HEADER = "power_w,series,spread_m,lifetime_h,ci95,runs,runs_unbounded\n"
# A line as the first release wrote it, with three subchannels and two devices.
RELEASED = (
    '{"block":7,"reports":[{"device":1,"level":"low","subchannels":[0,2],"gains":[0.5,0.25]}],'
    '"power_w":[1.0,0.0,0.0],"missing":[{"device":0,"slot":"silence","state":"held","level":"high"}],'
    '"simulated":[{"charge":0.95,"harvested_j":0.001,"hibernating":false},'
    '{"charge":0.3,"harvested_j":0.002,"hibernating":false}],"version":1}\n'
)

Reader = Callable[[str], pd.DataFrame]


def load(reader: Reader, content: str | bytes) -> pd.DataFrame:
    Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
    return reader("file")


def test_records_have_a_row_for_each_block_and_device(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_records, "CHUNK_ROWS", 7)
    record("run.jsonl", 3, *NAME_FLAGS)
    records = record("run.jsonl", 2, "--append", "--set=devices.2.simulated.away_s=[[0,9]]", *NAME_FLAGS)
    devices = wptd.read_records("run.jsonl")
    assert devices["name"].tolist() == NAMES * 5 and devices["device"].tolist() == [*range(6)] * 5
    for key in ["charge", "dc_harvest_j", "load_j", "capacity_j", "hibernating"]:
        assert devices[key].tolist() == [device[key] for line in records for device in line["simulated"]]
    assert devices["level"][:6].tolist() == ["high", "moderate", "low", "moderate", "moderate", "low"]
    assert devices.query("state != 'reporting'")[["run", "name"]].to_numpy().tolist() == [[1, "nan"]] * 2

    blocks = wptd.read_records("run.jsonl", "blocks")
    assert blocks[["run", "block", "reports"]].to_numpy().tolist() == [
        [0, 0, 6], [0, 1, 6], [0, 2, 6], [1, 0, 5], [1, 1, 5],
    ]  # fmt: skip
    assert blocks["time_s"].tolist() == [line["time_s"] for line in records]
    assert set(blocks["policy"]) == {"mcc"} and blocks["policy_fault"].isna().all()
    np.testing.assert_allclose(blocks["total_w"], 1)

    power = wptd.read_records("run.jsonl", "power").pivot(
        index=["run", "block"], columns="subchannel", values="power_w"
    )
    assert power.reindex(columns=range(50)).fillna(0).to_numpy().tolist() == [
        line["power_w"] for line in records
    ]
    gains = wptd.read_records("run.jsonl", "gains").query("run == 0 and block == 1 and name == '001'")
    report = records[1]["reports"][1]
    assert (gains["subchannel"].tolist(), gains["gain"].tolist()) == (report["subchannels"], report["gains"])


def test_the_slots_of_a_meter_run_add_up_to_its_power() -> None:
    records = record("run.jsonl", 30, "--config", METERS)
    slots, blocks = wptd.read_records("run.jsonl", "slots"), wptd.read_records("run.jsonl", "blocks")
    mean_w = (slots["share"] * slots["weight"].abs() ** 2).groupby(slots["block"]).sum()
    np.testing.assert_allclose(mean_w, blocks["total_w"])
    assert set(slots["antenna"]) == {0, 1}
    assert blocks["sweep"].tolist() == [line["sweep"] for line in records] and blocks["sweep"].any()
    assert wptd.read_records("run.jsonl")["name"].tolist() == [*"abcdef"] * 30


def test_faults_are_listed() -> None:
    line = {**json.loads(RELEASED), "faults": {"overflow": 2, "late": 1}, "policy_fault": "dead"}
    faults = load(lambda path: wptd.read_records(path, "faults"), json.dumps(line))
    assert faults[["block", "fault", "count"]].to_numpy().tolist() == [[7, "overflow", 2], [7, "late", 1]]
    assert wptd.read_records("file", "blocks")["policy_fault"].tolist() == ["dead"]


@pytest.mark.parametrize("table", ["devices", "blocks", "power", "gains", "slots", "faults"])
def test_a_table_has_the_same_columns_for_new_released_and_empty_files(
    table: Literal["devices", "blocks", "power", "gains", "slots", "faults"],
) -> None:
    record("run.jsonl", 1)
    for content in [RELEASED, ""]:
        types = load(lambda path: wptd.read_records(path, table), content).dtypes
        assert list(types.items()) == list(wptd.read_records("run.jsonl", table).dtypes.items())


def test_released_records_lack_only_what_they_do_not_hold() -> None:
    devices = load(wptd.read_records, RELEASED)
    assert devices[["device", "state", "level", "dc_harvest_j"]].to_numpy().tolist() == [
        [0, "held", "high", 0.001],
        [1, "reporting", "low", 0.002],
    ]
    assert devices[["name", "time_s", "policy", "load_j"]].isna().all(axis=None)


def test_a_trace_balances_each_battery() -> None:
    settings = NAMED | batteries(1) | {"devices.*.simulated.charge": 0.6}
    summary = wptd.simulate(None, settings, policy="max-min", runs=1, trace="trace.jsonl")
    trace = wptd.read_trace("trace.jsonl").query(f"time_s <= {summary['lifetime_h']['mean'] * 3600}")
    assert trace["name"][:6].tolist() == NAMES and set(trace["policy"]) == {"max-min"} and len(trace) > 30
    for _, rows in trace.groupby("name"):
        gained_j = (rows["dc_harvest_w"] - rows["load_w"]) * rows["time_s"].diff()
        np.testing.assert_allclose((rows["charge"] * rows["capacity_j"]).diff()[1:], gained_j[1:], atol=3e-3)
    power = wptd.read_trace("trace.jsonl", "power")
    np.testing.assert_allclose(power.groupby("block")["power_w"].sum(), 1, rtol=1e-3)


@pytest.mark.parametrize("path", sorted((ROOT / "docs/results").glob("*.csv")), ids=lambda path: path.stem)
def test_the_published_studies_load(path: Path) -> None:
    study = wptd.read_study(path)
    assert_frame_equal(study, pd.read_csv(path, comment="#"), check_dtype=False)
    assert study["runs"].dtype == "int64" and study["power_w"].dtype == "float64"


def test_a_sweep_keeps_names_as_text() -> None:
    flags = ["--policies=mcc", "--runs=2", "--set=devices.*.simulated.capacity_j=0.1", "--out=."]
    program("study", "sweep", "--key=devices.0.name", '--values="001","NA","=1"', *flags)
    [path] = Path().glob("*.csv")
    study, rows = wptd.read_study(path), list(csv.DictReader(path.read_text().splitlines()))
    assert list(study) == list(rows[0])
    assert [name.strip('"') for name in study["devices.0.name"]] == ["001", "NA", "=1"]
    assert study["lifetime_h"].tolist() == [float(row["lifetime_h"]) for row in rows]


def test_a_sweep_of_two_keys_has_a_column_for_each() -> None:
    flags = ["--runs=2", "--set=devices.*.simulated.capacity_j=0.2", "--out=."]
    keys = ["--key=power.total_w", "--values=0.5,3", "--key=simulation.harvester", "--values=null,p2110b"]
    program("study", "sweep", *keys, *flags)
    study = wptd.read_study(next(Path().glob("*.csv")))
    assert len(study) == 4 and study["settings"].str.contains("capacity_j").all()
    assert study[study["best"]][["power.total_w", "simulation.harvester"]].to_numpy().tolist() == [
        [3, "null"]
    ]


def test_a_study_from_a_spreadsheet_with_decimal_commas() -> None:
    text = HEADER + "1,NA,0.1,2.5,,1,0\n3,'=b,0.2,1e-3,0.5,2,0\n"
    study = load(wptd.read_study, text)
    assert study["series"].tolist() == ["NA", "=b"] and study["ci95"].isna().tolist() == [True, False]
    assert_frame_equal(load(wptd.read_study, text.replace(",", ";").replace(".", ",")), study)


@pytest.fixture(params=["records", "trace", "study"])
def sample(request: pytest.FixtureRequest) -> tuple[Reader, list[str]]:
    """A reader, and the lines of a file for it."""
    if request.param == "study":
        rows = [f'1,Tür 🔋,0.{row},2.5,0.1,4,0,"{{""a"":1,""b"":[2,3,4,5,6]}}"\n' for row in range(3)]
        return wptd.read_study, [HEADER.replace("\n", ",settings\n"), *rows]
    if request.param == "records":
        record("sample", 3, *NAME_FLAGS)
    else:
        wptd.simulate(None, NAMED | batteries(0.3), runs=1, trace="sample")
    lines = Path("sample").read_text().splitlines(keepends=True)[:3]
    return wptd.read_records if request.param == "records" else wptd.read_trace, lines


def test_a_file_loads_however_it_was_saved(sample: tuple[Reader, list[str]]) -> None:
    reader, lines = sample
    clean = load(reader, "".join(lines))
    text = "# a comment\n\n" + "// another\n".join(lines)
    for encoding in ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"]:
        for mark in ["\ufeff"] if "32" in encoding else ["", "\ufeff"]:
            assert_frame_equal(load(reader, (mark + text.replace("\n", "\r\n")).encode(encoding)), clean)
    assert_frame_equal(load(reader, text.rstrip()), clean)
    assert_frame_equal(load(reader, gzip.compress(text.encode("utf-16"))), clean)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cut_last_line_is_left_out_with_a_warning(sample: tuple[Reader, list[str]], encoding: str) -> None:
    reader, lines = sample
    start, whole = "".join(lines[:-1]).encode(encoding), "".join(lines).encode(encoding)
    in_a_character = whole.rindex("🔋".encode(encoding)[-4:]) + 2
    expected = load(reader, start)
    for cut in [in_a_character, *random.Random(1).sample(range(len(start) + 1, len(whole) - 6), 8)]:
        with pytest.warns(UserWarning, match="file: .* is cut short"):
            assert_frame_equal(load(reader, whole[:cut]), expected)


def test_damage_gives_a_table_or_an_error_that_names_the_file(sample: tuple[Reader, list[str]]) -> None:
    reader, lines = sample
    rng, text = random.Random(2), "".join(lines)
    places = [place for place, character in enumerate(text) if character in ':,[{"']
    refused = 0
    for _ in range(60):
        place = rng.choice(places) + 1
        damage = rng.choice(['"x",', "null,", "[],", "{},", "-", "9" * 30, "\n", "\0", "x"])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*cut short")
            try:
                load(reader, text[:place] + damage + text[place:])
            except wptd.Error as error:
                assert str(error).startswith("file")
                refused += 1
    assert refused > 10


@pytest.mark.parametrize(
    ("reader", "content", "phrase"),
    [
        (wptd.read_records, RELEASED[:40] + "\n" + RELEASED, "line 1: found .* column"),
        (wptd.read_records, RELEASED.replace('"version":1', '"version":2'), "version 2.*upgrade"),
        (wptd.read_records, "\n" + RELEASED.replace("0.95", '"full"'), "line 2: charge is 'full'"),
        (wptd.read_records, RELEASED.replace('"block":7', f'"block":{2**70}'), "line 1: block is 1180"),
        (wptd.read_records, RELEASED.replace('"device":1,', ""), "the key 'device' is missing"),
        (wptd.read_records, '{"trace":1}', "read_trace"),
        (wptd.read_records, '{"wptd_messages":1}', "found the keys 'wptd_messages'"),
        (wptd.read_records, "{\n", "line 1"),
        (wptd.read_records, "block 0: a=high[17]\n", "found 'block 0"),
        (wptd.read_records, b"\x89PNG\r\n", "PNG.*not UTF-8"),
        (wptd.read_trace, RELEASED, "read_records"),
        (wptd.read_study, RELEASED, "no study's header"),
        (wptd.read_study, "", "is empty"),
        (wptd.read_study, HEADER + '1,"mcc,0,2,,1,0\n1,mcc,0,2,,1,0\n', "line 2: a quote"),
        (wptd.read_study, HEADER + "1,mcc\n1,mcc,0,2,,1,0\n", "line 2: found 2 cells"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(reader: Reader, content: str | bytes, phrase: str) -> None:
    with pytest.raises(wptd.Error, match=f"^file.*{phrase}"):
        load(reader, content)
