"""The Gymnasium environment."""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.typing import ArrayLike, NDArray
from support import METERS, ROOM, batteries, blocks, json_lines

import wptd
from wptd.env import ChargingEnv, as_policy

Observation = dict[str, NDArray[np.float32]]
Agent = Callable[[Observation], ArrayLike]
EVEN = np.ones(50)


def strongest(observation: Observation) -> ArrayLike:
    return np.bincount([observation["gains"].sum(axis=0).argmax()], minlength=50)


def beam(observation: Observation) -> NDArray[np.float64]:
    """A quarter of the time at full power, aimed at the first device."""
    h = observation["h"][0, :, 7]
    action = np.zeros((50, 5))
    action[7] = [0.25, *(h * [1, -1]).ravel() / (np.linalg.norm(h) or 1)]
    return action


def episode(env: ChargingEnv, agent: Agent, seed: int | None) -> list[tuple[Any, ...]]:
    observation, _ = env.reset(seed=seed)
    steps: list[tuple[Any, ...]] = []
    while not steps or not any(steps[-1][2:4]):
        steps.append(env.step(agent(observation)))
        observation = steps[-1][0]
        assert observation in env.observation_space
    return steps


def descendants(pid: int) -> list[int]:
    """Zombies too."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
        except OSError:
            continue
    found = [pid]
    for ancestor in found:
        found += [child for child, parent in parents.items() if parent == ancestor]
    return found[1:]


def is_running(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("config", [None, ROOM, METERS])
def test_check_env_passes_without_a_warning(config: Path | None) -> None:
    # pytest's settings make every warning an error.
    with closing(gymnasium.make("wptd.env:wptd/Charging-v0", config=config)) as env:
        check_env(env.unwrapped)


def test_a_seed_fixes_this_episode_and_the_next() -> None:
    with closing(ChargingEnv(settings=blocks(20))) as env:
        seeds = [1, None, 1, None, 2]
        gains = [
            np.array([step[0]["gains"] for step in episode(env, strongest, seed)]).tobytes() for seed in seeds
        ]
    assert gains[0:2] == gains[2:4] and len(set(gains)) == 3


@pytest.mark.parametrize(("config", "capacity_j", "agent"), [(None, 0.2, strongest), (METERS, 3e-4, beam)])
def test_an_outage_terminates_when_simulate_says(
    config: Path | None, capacity_j: float, agent: Agent
) -> None:
    summary = wptd.simulate(config, batteries(capacity_j), policy=as_policy(agent), runs=1, seed=3)
    with closing(ChargingEnv(config, {**batteries(capacity_j), "study.after_outage_h": 1})) as env:
        steps = episode(env, agent, seed=3)
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(EVEN)
    assert sum(step[1] for step in steps) == round(summary["lifetime_h"]["mean"] * 36_000) > 50
    [name] = [device["name"] for device in summary["devices"] if device["first_empty"]]
    assert steps[-1][2:] == (True, False, {"first_empty": name})


def test_the_horizon_truncates_unless_its_last_block_has_an_outage() -> None:
    def ending(horizon: int) -> tuple[int, bool, bool]:
        with closing(ChargingEnv(settings=batteries(0.05) | blocks(horizon))) as env:
            steps = episode(env, strongest, seed=0)
        # Only an outage leaves no new observation.
        assert np.array_equal(steps[-1][0]["gains"], steps[-2][0]["gains"]) == steps[-1][2]
        return len(steps), steps[-1][2], steps[-1][3]

    life, _, _ = ending(10_000)
    assert ending(life) == (life, True, False)
    assert ending(life - 1) == (life - 1, False, True)


def test_a_charge_is_seen_only_if_the_device_reports_it() -> None:
    settings = {"devices.1.simulated.fine_reading": True, "devices.2.simulated.away_s": [[0, 9]]}
    with closing(ChargingEnv(settings=settings)) as env:
        observation, info = env.reset(seed=0)
    assert info == {}
    np.testing.assert_allclose(observation["charge"], [-1, 0.8, -1, -1, -1, -1], atol=0.01)
    assert observation["level"][[0, 1, 2, 5]].tolist() == [[0, 0, 1], [0, 1, 0], [0, 0, 0], [1, 0, 0]]
    # A moderate device reports two gains, and the node infers one value for the rest.
    assert [len(set(gains)) for gains in observation["gains"][1:3]] == [3, 1]


@pytest.mark.parametrize(
    ("config", "row", "watts"),
    [(None, 0.25, 0.5), (None, 7.0, 1.0), (None, -1.0, 0.0), (ROOM, [0.1, 0.6, -0.8], 0.2 * 10**0.6)],
)
def test_actions_are_shares_of_the_limits(config: Path | None, row: ArrayLike, watts: float) -> None:
    action = np.zeros((50, *np.shape(row)))
    action[[3, 4]] = row
    settings = blocks(2) | {"power.total_w": 2}
    wptd.simulate(config, settings, policy=as_policy(lambda _: action), runs=1, trace="trace.jsonl")
    power_w = json_lines(Path("trace.jsonl").read_text())[-1]["power_w"]
    assert power_w == pytest.approx([0, 0, 0, watts, watts] + [0] * 45, rel=1e-4)


def test_a_wrong_action_is_refused_and_the_episode_goes_on() -> None:
    with closing(ChargingEnv()) as env:
        env.reset()
        with pytest.raises(wptd.Error, match=r"shape \(50,\), but found an array of shape \(6,\)"):
            env.step(np.ones(6))
        with pytest.raises(wptd.Error, match="found nan"):
            env.step(np.nan * EVEN)
        assert env.step(EVEN)[1:] == (1, False, False, {})


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"power.total_w": -1}, "power.total_w"),
        ({"simulation.channel": {"model": "file", "file": "gone.npz"}}, "gone.npz"),
        ({"power.sharing": "time", "radio.antennas": 2}, "meter"),
        ({"devices.3.simulated.charge": 0}, "'d' starts empty"),
    ],
)
def test_a_bad_config_shows_its_cause(settings: dict[str, object], phrase: str) -> None:
    with pytest.raises(wptd.Error, match=phrase):
        ChargingEnv(settings=settings).reset()
    assert descendants(os.getpid()) == []


def test_a_killed_simulator_is_an_error_and_no_outage() -> None:
    with closing(ChargingEnv()) as env:
        env.reset()
        simulator = descendants(os.getpid())[0]
        os.kill(simulator, signal.SIGKILL)
        os.waitid(os.P_PID, simulator, os.WEXITED | os.WNOWAIT)
        with pytest.raises(wptd.Error, match="signal 9"):
            env.step(EVEN)
        env.reset()
        assert env.step(EVEN)[1] == 1


@pytest.mark.parametrize("ending", ["close", "collect", "outage", "horizon"])
def test_nothing_is_left_behind(ending: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    descriptors = os.listdir("/proc/self/fd")
    env = ChargingEnv(settings=blocks(3) if ending == "horizon" else batteries(0.02))
    started = []
    for _ in range(2):
        env.reset()
        started += descendants(os.getpid())
    if ending == "close":
        env.close()
    elif ending == "collect":
        del env
        gc.collect()
    else:
        while not any(env.step(EVEN)[2:4]):
            pass
    assert len(started) >= 4 and [pid for pid in started if Path(f"/proc/{pid}").exists()] == []
    assert os.listdir("/proc/self/fd") == descriptors and os.listdir(tmp_path) == []


def test_the_simulator_ends_when_python_is_killed() -> None:
    source = "import wptd.env; env = wptd.env.ChargingEnv(); env.reset(); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", source], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as owner:
        assert owner.stdout and owner.stdout.readline()
        processes = descendants(owner.pid)
        owner.kill()
    assert len(processes) >= 2
    deadline = time.monotonic() + 30
    while any(map(is_running, processes)):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_parallel_environments_match_single_ones() -> None:
    with closing(ChargingEnv()) as single:
        expected = [single.reset(seed=seed)[0]["gains"] for seed in (4, 5)]
        # The workers are forked while this episode runs, and must leave it alone.
        with closing(gymnasium.make_vec("wptd/Charging-v0", 2, "async", settings=blocks(2))) as envs:
            np.testing.assert_array_equal(envs.reset(seed=4)[0]["gains"], expected)
            truncations = [envs.step(np.ones((2, 50)))[3].all() for _ in range(5)]
        assert truncations == [False, True, False, False, True]
        assert single.step(EVEN)[1:] == (1, False, False, {})
