"""A policy's input: one line from wptd, as NumPy arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ._error import Error


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the node may transmit in this block. wptd cuts any answer down to it."""

    subchannels: int
    antennas: int
    sharing: Literal["tones", "time"]
    total_w: float
    """The most mean power, over all subchannels and antennas."""
    peak_w: float
    """The most power during any one slot."""
    subchannel_cap_w: float | None
    """The most mean power on any one subchannel."""


_LIMITS = [field.name for field in fields(Limits)]


class Block:
    """All that the node's estimator knows in one block. Each array's first axis is the device.

    An array is built when it is first read, so a policy pays only for those that it uses.
    """

    def __init__(self, line: Mapping[str, Any]) -> None:
        """Takes one parsed line of a policy command's input."""
        if line.get("version") != 1:
            found = line.get("version")
            raise Error(f"this package reads a policy's input of version 1, not {found}; upgrade it")
        self.index: int = line["block"]
        """The block's number. It is 0 at the start of each run."""
        self.time_s: float = line["time_s"]
        self.limits = Limits(**{key: line["limits"][key] for key in _LIMITS})
        self._devices: list[dict[str, Any]] = line["devices"]

    def __repr__(self) -> str:
        return f"<wptd.Block {self.index} at {self.time_s:g} s, with {len(self._devices)} devices>"

    def _each(self, key: str) -> list[Any]:
        return [device[key] for device in self._devices]

    @cached_property
    def names(self) -> list[str]:
        """The devices' names."""
        return self._each("name")

    @cached_property
    def level(self) -> NDArray[np.str_]:
        """The battery level: "low", "moderate" or "high". One that is not known reads "high"."""
        return np.array(self._each("level"), np.str_)

    @cached_property
    def level_known(self) -> NDArray[np.bool_]:
        """Whether the level is known."""
        return np.array(self._each("level_known"), np.bool_)

    @cached_property
    def charge(self) -> NDArray[np.float64]:
        """The fine battery reading, from 0 to 1. NaN for a device that sends none."""
        return np.array(self._each("charge"), np.float64)

    @cached_property
    def presence(self) -> NDArray[np.str_]:
        """Whether the device is "reporting", and if not, why."""
        return np.array(self._each("presence"), np.str_)

    @cached_property
    def served(self) -> NDArray[np.bool_]:
        """Whether the channel is worth aiming at. The built-in policies plan only for these devices."""
        return np.array(self._each("served"), np.bool_)

    @cached_property
    def out_of_reach(self) -> NDArray[np.bool_]:
        """Whether even the strongest slot leaves the device under its harvester's threshold."""
        return np.array(self._each("out_of_reach"), np.bool_)

    @cached_property
    def gains(self) -> NDArray[np.float64]:
        """`[device, subchannel]`: the expected linear power gain from the first antenna."""
        return np.array(self._each("gains"), np.float64)

    @cached_property
    def reported(self) -> NDArray[np.bool_]:
        """`[device, subchannel]`: whether the gain was measured, and not inferred."""
        reported = np.zeros((len(self._devices), self.limits.subchannels), np.bool_)
        for row, subchannels in zip(reported, self._each("reported"), strict=True):
            row[subchannels] = True
        return reported

    @cached_property
    def mean_gain(self) -> NDArray[np.float64]:
        """The mean gain over subchannels and time. NaN before the device's first report."""
        return np.array(self._each("mean_gain"), np.float64)

    @cached_property
    def h(self) -> NDArray[np.complex128]:
        """`[device, antenna, subchannel]`: the channel. A slot brings `abs(weights @ h[k, :, i]) ** 2` watts.

        Pilots tell no phase, and one antenna needs none. So where wptd sends no `h`, the first antenna's is
        the root of `gains`.
        """
        h = np.zeros((len(self._devices), self.limits.antennas, self.limits.subchannels), np.complex128)
        for device, pairs in enumerate(self._each("h")):
            if pairs is None:
                h[device, 0] = np.sqrt(self.gains[device])
            else:
                h[device] = np.array(pairs, np.float64).view(np.complex128)[..., 0]
        return h

    @cached_property
    def harvester(self) -> list[NDArray[np.float64] | None]:
        """Each device's assumed harvester, as rows of `[input_w, efficiency]`. None is linear."""
        return [None if table is None else np.array(table, np.float64) for table in self._each("harvester")]
