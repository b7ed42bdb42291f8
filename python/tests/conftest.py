"""What the tests share. They find the program as users do: by WPTD, or on PATH."""

import os
import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    program = shutil.which(os.environ.get("WPTD", "wptd"))
    assert program, "set WPTD to the program, or run scripts/test-python"
    monkeypatch.setenv("WPTD", os.path.abspath(program))
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    monkeypatch.chdir(tmp_path)
