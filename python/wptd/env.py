"""A Gymnasium environment over `wptd simulate`. Importing this module registers `wptd/Charging-v0`."""

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from . import _program
from ._block import Block, Limits
from ._error import Error
from ._policy import Answer, Pipes, Policy, Slot, finite_array
from ._program import StrPath
from ._simulation import Simulation

__all__ = ["ChargingEnv", "as_policy"]

_Observation: TypeAlias = dict[str, NDArray[np.float32]]

_LEVELS = np.array(["low", "moderate", "high"])
# A meter without a scale gives relative gains, so nothing bounds them but their type.
_MAX_GAIN = float(np.finfo(np.float32).max)
# The environment counts the horizon itself, so that the last step of a truncated episode has a true
# observation. wptd gets the longest horizon that it takes.
_UNTIL_OUTAGE = {"study.horizon_h": 1e6, "study.after_outage_h": 0}


class ChargingEnv(gymnasium.Env[_Observation, ArrayLike]):
    """Keep a simulated network alive. A step is one block, and its reward is 1.

    An episode terminates when a battery runs empty, and is truncated at `study.horizon_h`. With
    `reset(seed=S)`, it is the first run of `wptd simulate --seed S`. The arguments are those of
    `wptd.simulate`, and docs/python.md lists the observations and the actions.
    """

    def __init__(
        self,
        config: StrPath | None = None,
        settings: Mapping[str, object] | None = None,
        *,
        binary: StrPath | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise Error(f"the environment draws nothing, so render_mode must be None, not {render_mode!r}")
        program, flags = _program.find(binary), _program.config_flags(config, settings)
        full = _program.run([program, "config", *flags])
        self._command = [program, "simulate", "--json", "--runs=1", *flags]
        self._command += _program.config_flags(None, _UNTIL_OUTAGE)
        self._horizon = math.ceil(full["study"]["horizon_h"] * 3600 / full["air"]["block_s"] - 1e-6)
        subchannels, antennas = full["air"]["subchannels"], full["radio"]["antennas"]
        self.observation_space = _observation_space(len(full["devices"]), antennas, subchannels)
        self.action_space = _action_space(full["power"]["sharing"], antennas, subchannels)
        self._episode: tuple[Simulation, Pipes, Block] | None = None
        self._has_logged = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Observation, dict[str, Any]]:
        """Starts a new run. There are no `options`."""
        super().reset(seed=seed)
        self.close()
        if options:
            raise Error(
                f"reset() takes no options, but found {list(options)}; give settings to the constructor"
            )
        if seed is None:
            seed = int(self.np_random.integers(2**63))
        simulation = Simulation([*self._command, f"--seed={seed}"])
        try:
            pipes = simulation.next_run()
            block = pipes.receive() if pipes else None
            if pipes is None or block is None:
                name = _first_empty(simulation.result())
                raise Error(f"device {name!r} starts empty, so an episode has no step; raise its charge")
        except BaseException:
            simulation.close()
            raise
        if not self._has_logged:
            sys.stderr.write(simulation.log())
            self._has_logged = True
        self._episode = simulation, pipes, block
        return _observe(block), {}

    def step(self, action: ArrayLike) -> tuple[_Observation, float, bool, bool, dict[str, Any]]:
        """Sends one block. After an outage, `info["first_empty"]` names the device that ran empty."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset()")
        simulation, pipes, block = self._episode
        answer = _answer(action, block.limits)
        # An interrupted exchange cannot be resumed, so any exception ends the episode too.
        self._episode = None
        try:
            pipes.send(answer, block.limits)
            following = pipes.receive()
            if following is None:
                name = _first_empty(simulation.result())
                info = {} if name is None else {"first_empty": name}
                return _observe(block), 1.0, name is not None, name is None, info
            if following.index < self._horizon:
                self._episode = simulation, pipes, following
            return _observe(following), 1.0, False, self._episode is None, {}
        finally:
            if self._episode is None:
                simulation.close()

    def close(self) -> None:
        """Ends the episode's `wptd` process."""
        episode, self._episode = self._episode, None
        if episode is not None:
            episode[0].close()


def as_policy(agent: Callable[[_Observation], ArrayLike]) -> Policy:
    """Turns a function from observations to actions into a policy for `wptd.serve` or `wptd.simulate`."""
    return lambda block: _answer(agent(_observe(block)), block.limits)


def _first_empty(summary: dict[str, Any]) -> str | None:
    return next((device["name"] for device in summary["devices"] if device["first_empty"]), None)


def _observation_space(devices: int, antennas: int, subchannels: int) -> spaces.Space[Any]:
    boxes: dict[str, spaces.Space[Any]] = {
        "level": spaces.Box(0, 1, (devices, len(_LEVELS))),
        "charge": spaces.Box(-1, 1, (devices,)),
        "served": spaces.Box(0, 1, (devices,)),
        "gains": spaces.Box(0, _MAX_GAIN, (devices, subchannels)),
        "mean_gain": spaces.Box(0, _MAX_GAIN, (devices,)),
    }
    if antennas > 1:
        boxes["h"] = spaces.Box(-(_MAX_GAIN**0.5), _MAX_GAIN**0.5, (devices, antennas, subchannels, 2))
    return spaces.Dict(boxes)


def _observe(block: Block) -> _Observation:
    arrays: dict[str, NDArray[Any]] = {
        "level": (block.level[:, None] == _LEVELS) & block.level_known[:, None],
        "charge": np.fmax(block.charge, -1),
        "served": block.served,
        "gains": block.gains,
        "mean_gain": np.fmax(block.mean_gain, 0),
    }
    if block.limits.antennas > 1:
        arrays["h"] = np.stack([block.h.real, block.h.imag], axis=-1)
    return {key: array.astype(np.float32) for key, array in arrays.items()}


def _action_space(sharing: str, antennas: int, subchannels: int) -> spaces.Box:
    if sharing == "tones":
        return spaces.Box(0, 1, (subchannels,))
    low = np.full((subchannels, 1 + 2 * antennas), -1, np.float32)
    low[:, 0] = 0
    return spaces.Box(low, np.ones_like(low))


def _answer(action: ArrayLike, limits: Limits) -> Answer:
    """An action in watts. wptd scales down whatever is over a limit."""
    shape = (
        (limits.subchannels,) if limits.sharing == "tones" else (limits.subchannels, 1 + 2 * limits.antennas)
    )
    values = finite_array(action, np.float64, shape, f"an action must be an array of shape {shape}")
    if limits.sharing == "tones":
        shares = values.clip(0, 1)
        return np.asarray(shares * limits.total_w / max(shares.sum(), 1))
    shares, parts = values[:, 0].clip(0, 1), values[:, 1:].clip(-1, 1)
    weights = (parts[:, 0::2] + 1j * parts[:, 1::2]) * math.sqrt(limits.peak_w)
    return [
        Slot(shares[subchannel], subchannel, weights[subchannel]) for subchannel in np.flatnonzero(shares)
    ]


gymnasium.register("wptd/Charging-v0", entry_point="wptd.env:ChargingEnv")
