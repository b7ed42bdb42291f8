"""A function as a policy: what it is told, what it may answer, and how it fails."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.typing import ArrayLike, NDArray
from support import METERS, ROOM, batteries, blocks, json_lines, program, python

import wptd


def even(block: wptd.Block) -> NDArray[np.float64]:
    return np.full(block.limits.subchannels, block.limits.total_w / block.limits.subchannels)


def script(source: str) -> str:
    Path("policy.py").write_text(source)
    return python("policy.py")


def test_a_policy_imports_nothing_heavy() -> None:
    check = "import sys, wptd; print({'pandas', 'gymnasium', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


def test_printing_and_reading_leave_the_protocol_alone(capsys: pytest.CaptureFixture[str]) -> None:
    command = script("""
import os, sys, wptd
def policy(block):
    print("inside", block.index, flush=True)
    os.write(1, b"from C\\n")
    os.system("echo from a child; cat")
    assert sys.stdin.read() == ""
    return [0.25] + [0] * 49
wptd.serve(policy)
print("after")
""")
    wptd.simulate(None, blocks(3), policy_command=command, runs=1, trace="trace.jsonl")
    assert json_lines(Path("trace.jsonl").read_text())[-1]["power_w"] == [0.25] + [0] * 49
    log = capsys.readouterr().err
    for text in ["inside 2", "from C", "from a child", "after"]:
        assert text in log


def test_a_command_and_a_function_give_the_same_runs() -> None:
    command = script("import wptd\nwptd.serve(lambda block: block.gains[5] / block.gains[5].sum())")
    starts = []

    def policy(block: wptd.Block) -> NDArray[np.float64]:
        starts.append(block.index == 0)
        return np.asarray(block.gains[5] / block.gains[5].sum())

    summary = wptd.simulate(None, batteries(0.1), policy=policy, runs=2, seed=5)
    assert summary == wptd.simulate(None, batteries(0.1), policy_command=command, runs=2, seed=5)
    assert (sum(starts), len(starts)) == (2, summary["blocks"])


def test_an_exception_shows_its_traceback() -> None:
    with pytest.raises(wptd.Error, match=r"(?s)line 2.*ZeroDivisionError"):
        wptd.simulate(policy_command=script("import wptd\nwptd.serve(lambda block: 1 / 0)"), runs=1)
    with pytest.raises(ZeroDivisionError):
        wptd.simulate(policy=lambda block: 1 / block.index)


def test_a_policy_started_in_a_terminal_says_how_to_run_it() -> None:
    ours, theirs = pty.openpty()
    command = script("import wptd\nwptd.serve(print)")
    done = subprocess.run(command, shell=True, stdin=theirs, capture_output=True, text=True, timeout=60)
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 1 and "--policy-command 'python3 policy.py'" in done.stderr


@pytest.mark.parametrize(
    ("answer", "phrase"),
    [
        (None, "50 subchannels, but found None"),
        (np.ones((6, 50)), r"shape \(6, 50\)"),
        (np.full(50, np.nan), "found nan"),
        (np.ones(50, complex), "an array of complex128"),
        (["1"] * 50, r"found \['1', "),
        ({"power_w": [0] * 50}, "found {'power_w'"),
        ([wptd.Slot(1, 0, [1, 1])], r"1 antennas, but found an array of shape \(2,\)"),
        ([wptd.Slot(np.inf, 0, [1])], "share must be one number, but found inf"),
        ([wptd.Slot(1, 50, [1])], "subchannel is 50"),
    ],
)
def test_a_wrong_answer_is_named(answer: ArrayLike, phrase: str) -> None:
    with pytest.raises(wptd.Error, match=phrase):
        wptd.simulate(ROOM, policy=lambda block: answer, runs=1)


def test_slots_need_time_sharing() -> None:
    with pytest.raises(wptd.Error, match="power.sharing"):
        wptd.simulate(policy=lambda block: [wptd.Slot(1, 0, [1])])


def test_the_arrays_hold_what_the_line_says() -> None:
    command = "tee lines.jsonl | " + script("import wptd\nwptd.serve(lambda block: [0] * 50)")
    settings = {"devices.1.simulated.fine_reading": True, "devices.2.simulated.away_s": [[0, 9]]}
    wptd.simulate(None, {**blocks(2), **settings, "devices.0.name": "001"}, policy_command=command, runs=1)
    line = json_lines(Path("lines.jsonl").read_text())[1]
    block = wptd.Block(line)
    assert (block.index, block.time_s, block.names) == (1, 0.1, ["001", *"bcdef"])
    assert block.limits == wptd.Limits(
        subchannels=50, antennas=1, sharing="tones", total_w=1, peak_w=1, subchannel_cap_w=None
    )
    assert block.level.tolist() == ["high", "moderate", "high", "moderate", "moderate", "low"]
    assert block.level_known.tolist() == block.served.tolist() == [True, True, False, True, True, True]
    assert block.presence[1:3].tolist() == ["reporting", "waiting"] and not block.out_of_reach.any()
    np.testing.assert_allclose(block.charge, [np.nan, 0.8, *[np.nan] * 4], atol=0.01)
    assert np.isnan(block.mean_gain).tolist() == (~block.served).tolist()
    assert block.gains.tolist() == [device["gains"] for device in line["devices"]]
    assert block.reported.sum(axis=1).tolist() == [1, 2, 0, 2, 2, 4]
    assert block.gains[5, block.reported[5]].min() > block.gains[5, ~block.reported[5]].max()
    np.testing.assert_allclose(abs(block.h[:, 0]) ** 2, block.gains)
    assert block.harvester == [None] * 6
    with pytest.raises(wptd.Error, match="not 2; upgrade"):
        wptd.Block({**line, "version": 2})


def test_a_beam_from_h_reaches_its_device() -> None:
    def harvest_w(phase: complex) -> float:
        def beam(block: wptd.Block) -> list[wptd.Slot]:
            if not block.served[0]:
                return []
            table = block.harvester[0]
            assert table is not None and table.shape[1] == 2
            subchannel = abs(block.h[0]).prod(axis=0).argmax()
            h = block.h[0, :, subchannel]
            return [wptd.Slot(0.25, subchannel, 2**0.5 * h.conj() / abs(h) * [1, phase])]

        settings = {**blocks(300), "devices": [{"simulated": {"distance_m": 3, "load_w": 0}}]}
        return float(wptd.simulate(METERS, settings, policy=beam, runs=1)["devices"][0]["harvest_w"])

    # The sweeps feed the device too, so opposite phases do not leave it with nothing.
    assert harvest_w(1) > 1.3 * max(harvest_w(1j), harvest_w(-1j)) > 2 * harvest_w(-1)


def test_simulate_returns_what_the_command_prints() -> None:
    Path("-my config.json").write_text('{"power": {"total_w": 2}}')
    settings = {"devices.*.simulated.capacity_j": np.float32(0.5), "devices.0.name": "1e3"}
    flags = [
        "--set=devices.*.simulated.capacity_j=0.5",
        '--set=devices.0.name="1e3"',
        "--set=power.total_w=2",
    ]
    [printed] = json_lines(
        program("simulate", "--json", "--runs=3", "--seed=7", "--set=policy.name=max-min", *flags)
    )
    assert wptd.simulate("-my config.json", settings, policy="max-min", runs=3, seed=7) == printed


@pytest.mark.parametrize("policy", [None, even])
def test_a_bad_config_shows_the_programs_error(policy: wptd.Policy | None) -> None:
    with pytest.raises(wptd.Error, match=r"(?s)status 2.*total_watts"):
        wptd.simulate(settings={"power.total_watts": 1}, policy=policy)


def test_the_program_is_found_by_argument_then_variable_then_path(monkeypatch: pytest.MonkeyPatch) -> None:
    def find(binary: str | None = None) -> object:
        return wptd.simulate(binary=binary)["place"]

    for place in ["argument", "variable", "path"]:
        Path(place).mkdir()
        Path(place, "wptd").write_text(f"""#!/bin/sh\necho '{{"place": "{place}"}}'""")
        Path(place, "wptd").chmod(0o755)
    monkeypatch.setenv("PATH", os.path.abspath("path"))
    monkeypatch.setenv("WPTD", "variable/wptd")
    assert (find("argument/wptd"), find()) == ("argument", "variable")
    with pytest.raises(wptd.Error, match="`binary` is 'argument', which is no executable file"):
        find("argument")
    with pytest.raises(wptd.Error, match="is it wptd"):
        find("/bin/true")
    monkeypatch.setenv("WPTD", "gone/wptd")
    with pytest.raises(wptd.Error, match="WPTD is 'gone/wptd'"):
        find()
    monkeypatch.delenv("WPTD")
    assert find() == "path"
    monkeypatch.setenv("PATH", "")
    with pytest.raises(wptd.Error, match="no program 'wptd' on PATH.*cargo install"):
        find()
