"""Paths, settings and commands for the tests."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "python/examples"
METERS = ROOT / "config/meters.json"
PAPER = ROOT / "config/paper.json"
ROOM = ROOT / "config/room.json"


def blocks(count: int) -> dict[str, object]:
    """The setting that ends a run after this many default blocks."""
    return {"study.horizon_h": count * 0.1 / 3600}


def batteries(capacity_j: float) -> dict[str, object]:
    return {"devices.*.simulated.capacity_j": capacity_j}


def program(*arguments: object, stdin: str = "") -> str:
    """The output of wptd, run without the package."""
    command = [os.environ["WPTD"], *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def record(path: str, count: int, *arguments: object) -> list[dict[str, Any]]:
    """Runs the daemon on the virtual radio, and returns all the records in `path`."""
    program(
        "run",
        "--unpaced",
        "--quiet",
        "--set=http.listen=null",
        "--blocks",
        count,
        "--jsonl",
        path,
        *arguments,
    )
    return json_lines(Path(path).read_text())


def json_lines(text: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in text.split("\n") if line]


def python(script: Path | str) -> str:
    """The shell command that runs a script with this interpreter."""
    return shlex.join([sys.executable, str(script)])
