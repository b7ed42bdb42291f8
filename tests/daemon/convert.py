"""Write a 1 MS/s cf32 recording again as other tools and receivers would have.

Usage: convert.py SOURCE FOLDER. Resampling is by FFT, which the product's is not.
"""

import json
import struct
import sys
import tarfile
import wave
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex128]
RATE_HZ = 1_000_000


def received(samples: Samples, rate_hz: float, shift_hz: float = 0.0) -> Samples:
    """What a receiver at `rate_hz`, tuned `shift_hz` under the carrier, gives."""
    spectrum = np.fft.fft(samples)
    wide = np.zeros(round(len(samples) * rate_hz / RATE_HZ), dtype=np.complex128)
    half = min(len(samples), len(wide)) // 2
    wide[:half], wide[-half:] = spectrum[:half], spectrum[-half:]
    turns = shift_hz / rate_hz * np.arange(len(wide))
    return np.asarray(np.fft.ifft(wide) * len(wide) / len(samples) * np.exp(2j * np.pi * turns))


def encode(samples: Samples, kind: str, peak: float, zero: float = 0.0) -> bytes:
    parts = samples.view(np.float64)
    parts = parts * peak / np.abs(parts).max() + zero
    return bytes((parts if "f" in kind else np.round(parts)).astype(kind).tobytes())


def write_wav(path: Path, data: bytes, width: int, rate_hz: int) -> None:
    with wave.open(str(path), "wb") as file:
        file.setparams((2, width, rate_hz, 0, "NONE", ""))
        file.writeframes(data)


def float_rf64(data: bytes) -> bytes:
    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    sizes = chunk(b"ds64", struct.pack("<QQQI", len(data) + 86, len(data), len(data) // 8, 0))
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 3, 2, RATE_HZ, 8 * RATE_HZ, 8, 32))
    unknown = b"\xff" * 4
    return b"RF64" + unknown + b"WAVE" + sizes + layout + chunk(b"JUNK", bytes(6)) + b"data" + unknown + data


def write_sigmf(prefix: Path, data: bytes, datatype: str) -> list[Path]:
    meta = {
        "global": {"core:datatype": datatype, "core:version": "1.2.6", "core:sample_rate": RATE_HZ},
        "captures": [{"core:sample_start": 0, "core:frequency": 915e6}],
        "annotations": [],
    }
    paths = [prefix.with_suffix(".sigmf-meta"), prefix.with_suffix(".sigmf-data")]
    paths[0].write_text(json.dumps(meta))
    paths[1].write_bytes(data)
    return paths


def main(source: Path, folder: Path) -> None:
    whole = np.fromfile(source, dtype=np.complex64).astype(np.complex128)
    cut = int(np.random.default_rng(4).integers(10_000, 90_000))
    samples = whole[cut : cut + 500_000]
    at_2048k, at_2400k = received(samples, 2.048e6), received(samples, 2.4e6)
    # A crystal 70 ppm slow stretches time and raises every frequency.
    drifting = received(samples, 1e6 * (1 - 70e-6), 915e6 * 70e-6)
    raw = {
        "g001_915M_1000k.cf32": encode(samples, "<f4", 0.5),
        "g002_915M_1000k.cs16": encode(samples, "<i2", 30_000),
        "g003_915M_1000k.cs8": encode(samples, "i1", 127),
        "g004_915M_1000k.cu8": encode(samples, "u1", 127, 127.5),
        "g005_915M_2048k.cu8": encode(at_2048k, "u1", 127, 127.5),
        "g006_915M_2400k.cs16": encode(at_2400k, "<i2", 2047),
        "g007_914.6M_2400k.cu8": encode(received(samples, 2.4e6, 400e3), "u1", 120, 130),
        "g008_915.1M_2048k.cs16": encode(received(samples, 2.048e6, -100e3), "<i2", 9000, 300),
        "g009_915M_1000k.cf32": encode(drifting, "<f4", 0.5),
        "g010_915M_1000k.cf32": encode(samples, "<f4", 1e-25),
        "g011_915M_1000k.cf32": encode(samples, "<f4", 1e25),
        "g012_915M_640k.cf32": encode(received(samples, 640e3), "<f4", 1e-6),
        "gqrx_20260101_120000_915000000_2400000_fc.raw": encode(at_2400k, "<f4", 32_000),
        "baseband_915000000Hz_12-00-00_01-01-2026.wav": float_rf64(encode(samples, "<f4", 1)),
    }
    for name, data in raw.items():
        (folder / name).write_bytes(data)
    write_wav(folder / "unsigned.wav", encode(at_2048k, "u1", 127, 128), 1, 2_048_000)
    write_wav(folder / "short.wav", encode(at_2400k, "<i2", 32_000), 2, 2_400_000)
    write_sigmf(folder / "double", encode(samples, ">f8", 1), "cf64_be")
    write_sigmf(folder / "unsigned", encode(samples, "<u2", 30_000, 32_768), "cu16_le")
    with tarfile.open(folder / "archive.sigmf", "w") as archive:
        for path in write_sigmf(folder / "inner", encode(samples, "<i4", 2e9), "ci32_le"):
            archive.add(path, f"inner/{path.name}")
            path.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
