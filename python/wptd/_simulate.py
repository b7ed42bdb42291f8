"""`wptd simulate` as a function."""

import os
import sys
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from . import _program
from ._error import Error
from ._policy import Policy
from ._program import StrPath
from ._simulation import Simulation


def simulate(
    config: StrPath | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    policy: str | Policy | None = None,
    policy_command: str | None = None,
    runs: int = 20,
    seed: int = 0,
    trace: StrPath | None = None,
    binary: StrPath | None = None,
) -> dict[str, Any]:
    """Runs `wptd simulate --json`, and returns its summary.

    `settings` maps dotted config keys to values, as `--set` does. `policy` is a built-in policy's name, or a
    function, which is called in this process for one run after another. `policy_command` is a shell command
    instead, whose runs use every core. `trace` names a file for the first run's trace.
    """
    if policy is not None and policy_command is not None:
        raise Error("give either `policy` or `policy_command`, not both")
    command = [_program.find(binary), "simulate", "--json", f"--runs={runs}", f"--seed={seed}"]
    command += _program.config_flags(config, settings)
    if trace is not None:
        command.append(f"--trace={os.fspath(trace)}")
    if policy_command is not None:
        command.append(f"--policy-command={policy_command}")
    if isinstance(policy, str):
        command += _program.config_flags(None, {"policy.name": policy})
    if policy is None or isinstance(policy, str):
        return _program.run(command)
    with closing(Simulation(command)) as simulation:
        while pipes := simulation.next_run():
            pipes.answer_all(policy)
        summary = simulation.result()
        sys.stderr.write(simulation.log())
    return summary
