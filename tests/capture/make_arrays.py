"""Writes captures with NumPy, and files that are none with SciPy and the standard library.

Each capture holds the same 40 samples: sample n is ((3n - 60) + j(50 - 2n)) / 128.
"""

import bz2
import gzip
import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.io

SAMPLES = ((3 * np.arange(40) - 60) + 1j * (50 - 2 * np.arange(40))) / 128
COLUMNS = np.stack([SAMPLES.real, SAMPLES.imag], axis=1)


def write_plain(folder: Path) -> None:
    shorts = (COLUMNS * 32768).astype("<i2")
    np.save(folder / "complex128.npy", SAMPLES)
    np.save(folder / "complex64.npy", SAMPLES.astype("c8"))
    np.save(folder / "big-endian.npy", SAMPLES.astype(">c8"))
    np.save(folder / "row.npy", SAMPLES[None, :])
    np.save(folder / "column.npy", SAMPLES[:, None])
    np.save(folder / "two-columns.npy", COLUMNS)
    np.save(folder / "two-rows.npy", np.ascontiguousarray(COLUMNS.T, "f4"))
    np.save(folder / "fortran-columns.npy", np.asfortranarray(shorts))
    np.save(folder / "fortran-rows.npy", COLUMNS.T)
    np.save(folder / "structured.npy", shorts.view([("re", "<i2"), ("im", "<i2")]))
    with open(folder / "version-3.bin", "wb") as file:
        np.lib.format.write_array(file, SAMPLES, version=(3, 0))


def write_partly_read(folder: Path) -> None:
    channels = np.stack([SAMPLES, -SAMPLES, 1j * SAMPLES])
    np.save(folder / "channel-rows.npy", channels)
    np.save(folder / "channel-columns.npy", np.ascontiguousarray(channels.T))
    np.save(folder / "buffers.npy", SAMPLES.reshape(2, 4, 5))
    with open(folder / "appended.npy", "wb") as file:
        np.save(file, SAMPLES)
        np.save(file, -SAMPLES)


def write_refused(folder: Path) -> None:
    np.save(folder / "real.npy", COLUMNS.ravel())
    np.save(folder / "cube.npy", np.zeros((5, 2, 8)))
    np.save(folder / "objects.npy", SAMPLES.astype(object))
    np.save(folder / "half.npy", COLUMNS.astype("f2"))
    np.savez(folder / "arrays.npz", x=SAMPLES)
    scipy.io.savemat(folder / "five.mat", {"x": SAMPLES})
    scipy.io.savemat(folder / "four.mat", {"x": SAMPLES}, format="4")
    np.savetxt(folder / "table.csv", COLUMNS, delimiter=",", header="I,Q")
    np.savetxt(folder / "complex.txt", SAMPLES)
    SAMPLES.real.tofile(folder / "line.txt", sep=",")
    (folder / "wide.txt").write_text("I;Q\r\n0,5;0,25\r\n", encoding="utf-16")
    for protocol in range(2, 6):
        (folder / f"protocol-{protocol}.pkl").write_bytes(pickle.dumps(SAMPLES, protocol))
    (folder / "packed.gz").write_bytes(gzip.compress(SAMPLES.tobytes()))
    (folder / "packed.bz2").write_bytes(bz2.compress(SAMPLES.tobytes()))
    (folder / "packed.xz").write_bytes(lzma.compress(SAMPLES.tobytes()))


if __name__ == "__main__":
    for name, write in [("plain", write_plain), ("partly", write_partly_read), ("refused", write_refused)]:
        (Path(sys.argv[1]) / name).mkdir()
        write(Path(sys.argv[1]) / name)
