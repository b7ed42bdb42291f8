"""Measures the blocks a second of a trivial Python policy under `wptd simulate`. The target is 2,000.

    WPTD=target/release/wptd PYTHONPATH=python python3 python/benchmarks/policy_rate.py

Times are by the wall clock, for one run of the default network, and include starting the processes.
"""

import shlex
import statistics
import sys
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import wptd

TARGET = 2000
BLOCKS = 18_000
RESETS = 20
REPEATS = 3
SETTINGS = {"study.horizon_h": BLOCKS * 0.1 / 3600}


def strongest(block: wptd.Block) -> NDArray[np.float64]:
    power_w = np.zeros(block.limits.subchannels)
    power_w[block.gains.sum(axis=0).argmax()] = block.limits.total_w
    return power_w


def per_second(work: Callable[[], int]) -> float:
    """The median rate of `work`, which returns how much it has done."""
    rates = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        rates.append(work() / (time.perf_counter() - start))
    return statistics.median(rates)


def main() -> None:
    from wptd.env import ChargingEnv

    env = ChargingEnv(settings=SETTINGS)

    def episode() -> int:
        observation, _ = env.reset()
        steps, is_over = 0, False
        while not is_over:
            action = np.arange(observation["gains"].shape[1]) == observation["gains"].sum(axis=0).argmax()
            observation, _, terminated, truncated, _ = env.step(action)
            steps, is_over = steps + 1, terminated or truncated
        return steps

    command = shlex.join([sys.executable, __file__, "--serve"])
    rate = per_second(lambda: wptd.simulate(None, SETTINGS, policy_command=command, runs=1)["blocks"])
    print(f"wptd.serve under --policy-command: {rate:.0f} blocks a second; the target is {TARGET}")
    direct = per_second(lambda: wptd.simulate(None, SETTINGS, policy=strongest, runs=1)["blocks"])
    print(f"a function in wptd.simulate:       {direct:.0f} blocks a second")
    print(f"the Gymnasium environment:         {per_second(episode):.0f} steps a second")
    resets = per_second(lambda: len([env.reset() for _ in range(RESETS)]))
    print(f"a reset of the environment:        {1000 / resets:.0f} ms")
    env.close()
    if rate < TARGET:
        sys.exit("the policy command is under its target")


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        wptd.serve(strongest)
    else:
        main()
