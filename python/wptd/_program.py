"""Finding and running the `wptd` program."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ._error import Error

StrPath: TypeAlias = str | os.PathLike[str]


def find(binary: StrPath | None) -> str:
    """The program's absolute path: by the argument, or else by $WPTD, or else on PATH."""
    if binary is not None:
        name, problem = os.fspath(binary), "the argument `binary` is {!r}, which is no executable file"
    elif os.environ.get("WPTD"):
        name, problem = (
            os.environ["WPTD"],
            "the environment variable WPTD is {!r}, which is no executable file",
        )
    else:
        name, problem = "wptd", "there is no program {!r} on PATH"
    path = shutil.which(os.path.expanduser(name))
    if path is None:
        raise Error(
            f"{problem.format(name)}. This package does not contain the program: install it with `cargo "
            "install --locked --path .` in wptd's checkout, or give its path as `binary` or in WPTD"
        )
    return os.path.abspath(path)


def config_flags(config: StrPath | None, settings: Mapping[str, object] | None) -> list[str]:
    """`--config` and `--set`. Values go as JSON, so that a name such as "001" stays text."""
    flags = [] if config is None else [f"--config={os.path.abspath(config)}"]
    for key, value in (settings or {}).items():
        try:
            flags.append(f"--set={key}={json.dumps(value, default=_plain, allow_nan=False)}")
        except (TypeError, ValueError) as error:
            raise Error(f"the setting {key} is {value!r}, which JSON cannot hold") from error
    return flags


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(type(value))


def run(command: list[str]) -> dict[str, Any]:
    """Runs a command that prints one JSON object, and passes its log on."""
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    log = done.stderr.decode(errors="replace")
    result = result_of(command, done.returncode, done.stdout, log)
    sys.stderr.write(log)
    return result


def result_of(command: list[str], status: int, output: bytes, log: str) -> dict[str, Any]:
    """The object that a finished command has printed, or else its own error."""
    if status != 0:
        how = f"was ended by signal {-status}" if status < 0 else f"failed with status {status}"
        raise Error(f"`wptd {command[1]}` {how}\n{log}".rstrip())
    try:
        return dict(json.loads(output))
    except (TypeError, ValueError):
        raise Error(f"{command[0]} printed {output[:80]!r} in place of JSON; is it wptd?") from None
