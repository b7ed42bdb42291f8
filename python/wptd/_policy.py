"""A function as a policy command: one JSON line in and one out, for each block."""

import io
import json
import operator
import os
import reprlib
import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, SupportsFloat, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._block import Block, Limits
from ._error import Error


@dataclass(frozen=True)
class Slot:
    """One tone for a share of the block. It needs `power.sharing` set to "time"."""

    share: SupportsFloat
    subchannel: SupportsIndex
    weights: ArrayLike
    """A complex amplitude for each antenna, in root watts."""


Answer: TypeAlias = ArrayLike | Sequence[Slot]
Policy: TypeAlias = Callable[[Block], Answer]


def serve(policy: Policy) -> None:
    """Answers wptd's `--policy-command` with `policy`, and returns when the run ends.

    `policy` takes a `Block`. It returns the watts for each subchannel, or a list of `Slot`s. From this call
    on, all that the program prints goes to standard error, which wptd logs.
    """
    if os.isatty(0):
        command = shlex.quote(shlex.join(["python3", *sys.argv]))
        sys.exit(f"This program is a policy for wptd. Run it with: wptd simulate --policy-command {command}")
    # The protocol moves to descriptors of its own, out of reach of print(), input() and C libraries.
    lines, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    pipes = Pipes(lines, answers)
    try:
        pipes.answer_all(policy)
    finally:
        pipes.close()


class Pipes:
    """A policy command's standard input and output, for one run."""

    def __init__(self, lines: io.BufferedReader, answers: io.BufferedWriter) -> None:
        self._lines, self._answers = lines, answers

    def receive(self) -> Block | None:
        """The next block, or None at the end of the run."""
        line = self._lines.readline()
        return Block(json.loads(line)) if line.endswith(b"\n") else None

    def send(self, answer: Answer, limits: Limits) -> None:
        line = json.dumps(_encode(answer, limits), separators=(",", ":")).encode() + b"\n"
        # If wptd has gone, the next `receive` says so.
        with suppress(BrokenPipeError):
            self._answers.write(line)
            self._answers.flush()

    def answer_all(self, policy: Policy) -> None:
        while block := self.receive():
            self.send(policy(block), block.limits)

    def close(self) -> None:
        self._lines.close()
        with suppress(BrokenPipeError):
            self._answers.close()


def _encode(answer: Answer, limits: Limits) -> dict[str, Any]:
    if isinstance(answer, Sequence) and all(isinstance(slot, Slot) for slot in answer):
        if limits.sharing != "time":
            raise Error('the policy returned a list of slots, which needs power.sharing set to "time"')
        return {"slots": [_encode_slot(slot, limits) for slot in answer if isinstance(slot, Slot)]}
    wanted = f"the policy must return a list of wptd.Slot, or watts for {limits.subchannels} subchannels"
    return {"power_w": finite_array(answer, np.float64, (limits.subchannels,), wanted).tolist()}


def _encode_slot(slot: Slot, limits: Limits) -> dict[str, Any]:
    wanted = f"a slot needs a weight for each of the {limits.antennas} antennas"
    weights = finite_array(slot.weights, np.complex128, (limits.antennas,), wanted)
    share = finite_array(slot.share, np.float64, (), "a slot's share must be one number")
    if not isinstance(slot.subchannel, SupportsIndex):
        raise Error(f"a slot's subchannel must be an integer, but found {reprlib.repr(slot.subchannel)}")
    return {
        "share": share.item(),
        "subchannel": operator.index(slot.subchannel),
        "weights": [[weight.real, weight.imag] for weight in weights.tolist()],
    }


def finite_array(value: object, dtype: type[np.generic], shape: tuple[int, ...], wanted: str) -> NDArray[Any]:
    """`value` as an array, or else an error that starts with `wanted` and says what was found."""
    try:
        array = np.asarray(value).astype(dtype, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        found = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else reprlib.repr(value)
        raise Error(f"{wanted}, but found {found}") from None
    if array.shape != shape:
        raise Error(f"{wanted}, but found an array of shape {array.shape}")
    if not np.isfinite(array).all():
        raise Error(f"{wanted}, but found {array[~np.isfinite(array)][0]}")
    return array
