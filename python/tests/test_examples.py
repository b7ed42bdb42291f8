"""The examples, and what the manual claims of them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from fair_share import fair_share
from matplotlib.image import imread
from mcc_scipy import mcc
from numpy.typing import NDArray
from scipy import stats
from support import EXAMPLES, METERS, PAPER, ROOT, batteries, blocks, json_lines, program, python, record

import wptd


def objective(block: wptd.Block, power_w: NDArray[np.float64]) -> float:
    harvest_w = block.gains @ power_w
    low, moderate, high = (harvest_w[block.level == level] for level in ("low", "moderate", "high"))
    return float(min(low, default=0) + 0.2 * sum(moderate) - 0.1 * max(high, default=0))


@pytest.mark.parametrize("cap_w", [None, 0.4])
def test_scipy_reaches_the_objective_of_allocate_in_every_block(cap_w: float | None) -> None:
    # Batteries this small pass through every level within a few blocks.
    settings = batteries(0.02) | blocks(100) | {"power.total_w": 3, "power.subchannel_cap_w": cap_w}
    command = f"tee lines.jsonl | {python(EXAMPLES / 'mcc_scipy.py')} | tee answers.jsonl"
    wptd.simulate(None, settings | {"study.after_outage_h": 100 / 36_000}, policy_command=command, runs=1)
    lines, answers = (json_lines(Path(name).read_text()) for name in ("lines.jsonl", "answers.jsonl"))
    served = [
        {**line, "devices": [device for device in line["devices"] if device["served"]]} for line in lines
    ]
    pairs = [(line, answer) for line, answer in zip(served, answers, strict=True) if line["devices"]]
    flags = ["--set=power.total_w=3", f"--set=power.subchannel_cap_w={json.dumps(cap_w)}"]
    problems = [
        {"devices": [{"level": device["level"], "gains": device["gains"]} for device in line["devices"]]}
        for line, _ in pairs
    ]
    optima = json_lines(program("allocate", *flags, stdin="\n".join(map(json.dumps, problems))))
    assert len(pairs) >= 50
    for (line, answer), optimum in zip(pairs, optima, strict=True):
        block, power_w = wptd.Block(line), np.array(answer["power_w"])
        assert (
            power_w.sum() == pytest.approx(sum(optimum["power_w"])) and power_w.max() <= (cap_w or 3) + 1e-9
        )
        assert objective(block, power_w) == pytest.approx(
            objective(block, np.array(optimum["power_w"])), abs=1e-9
        )


def test_scipy_lives_within_two_percent_of_the_built_in_policy() -> None:
    """An equivalence test on paired runs: the 95 % interval of the difference must lie within 2 %.

    The paper's Rayleigh fading comes from files, so both runs of a pair see the same channels and loads.
    Unpaired runs would need a hundred times as many blocks.
    """
    seeds = range(6)
    for seed in seeds:
        h = np.random.default_rng(seed).normal(0, 0.5**0.5, (600, 6, 1, 100)).view(np.complex128)
        np.savez(f"{seed}.npz", h=h, spacing_hz=10e3, interval_s=0.1)

    def lifetime_h(policy: str | wptd.Policy, seed: int) -> float:
        channel = {"model": "file", "file": f"{seed}.npz"}
        settings = {"power.total_w": 3, "simulation.channel": channel, "study.after_outage_h": 1e-6}
        summary = wptd.simulate(PAPER, settings | batteries(0.15), policy=policy, runs=1, seed=seed)
        return float(summary["lifetime_h"]["mean"])

    def lifetimes(policy: str | wptd.Policy) -> NDArray[np.float64]:
        return np.array([lifetime_h(policy, seed) for seed in seeds])

    def largest_difference(policy: str | wptd.Policy) -> float:
        ratios = lifetimes(policy) / built_in - 1
        return float(abs(ratios.mean()) + stats.t.ppf(0.975, len(ratios) - 1) * stats.sem(ratios))

    built_in = lifetimes("mcc")
    assert largest_difference(mcc) < 0.02
    assert largest_difference("max-rate") > 0.02


def test_fair_share_beats_mcc_in_the_comparison() -> None:
    printed = subprocess.check_output([sys.executable, EXAMPLES / "compare.py"], text=True)
    rows = {
        name: (float(mean), float(ci95))
        for name, mean, ci95 in re.findall(r"(\S+) +(\S+) ± +(\S+) s", printed)
    }
    assert rows["fair_share"][0] - rows["fair_share"][1] > 1.2 * (rows["mcc"][0] + rows["mcc"][1]), printed
    # The example's own bar is steel blue, and covers several percent of the picture.
    is_bar = np.isclose(imread("compare.png")[..., :3], np.array([70, 130, 180]) / 255, atol=0.01).all(
        axis=-1
    )
    assert 0.02 < is_bar.mean() < 0.1


def test_fair_share_runs_on_the_virtual_radio() -> None:
    for line in record("run.jsonl", 5, "--policy-command", python(EXAMPLES / "fair_share.py")):
        assert line["policy"] == "command" and "policy_fault" not in line
        assert sorted(line["power_w"]) == [0] * 49 + [1]


@pytest.mark.parametrize("policy", [mcc, fair_share])
def test_the_policies_cope_with_devices_that_are_not_known_yet(policy: wptd.Policy) -> None:
    summary = wptd.simulate(METERS, blocks(60), policy=policy, runs=1)
    assert summary["blocks"] == 60 and summary["devices"][0]["harvest_w"] > 0


def test_the_code_in_the_manual_runs(capsys: pytest.CaptureFixture[str]) -> None:
    Path("config").symlink_to(ROOT / "config")
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)), {})
    assert float(capsys.readouterr().out) > 0
