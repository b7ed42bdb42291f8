"""Reads recordings with the sigmf package. Beside each it leaves the samples as complex64, and an archive."""

import importlib
import sys
from pathlib import Path

if __name__ == "__main__":
    # By name, so that this file type-checks where the package is not installed.
    sigmffile = importlib.import_module("sigmf.sigmffile")
    for meta in map(Path, sys.argv[1:]):
        recording = sigmffile.fromfile(str(meta))
        recording.read_samples().astype("complex64").tofile(meta.with_suffix(".native"))
        recording.archive(str(meta.with_suffix(".sigmf")))
