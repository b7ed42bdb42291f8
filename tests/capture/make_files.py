"""Writes small captures into a folder, with Python's standard library alone.

Each holds the same 40 samples: sample n is ((3n - 60) + j(50 - 2n)) / 128.
"""

import gzip
import hashlib
import io
import json
import struct
import sys
import tarfile
import wave
from pathlib import Path

PARTS = [part for n in range(40) for part in (3 * n - 60, 50 - 2 * n)]
CODES = {"f64": "d", "f32": "f", "i32": "i", "i16": "h", "i8": "b", "u32": "I", "u16": "H", "u8": "B"}


def encode(scalar: str, order: str = "<") -> bytes:
    bits = int(scalar[1:])
    layout = f"{order}{len(PARTS)}{CODES[scalar]}"
    if scalar[0] == "f":
        return struct.pack(layout, *(part / 128 for part in PARTS))
    zero = 1 << (bits - 1) if scalar[0] == "u" else 0
    return struct.pack(layout, *((part << (bits - 8)) + zero for part in PARTS))


def metadata(datatype: str, data: bytes) -> bytes:
    fields = {
        "core:datatype": datatype,
        "core:sample_rate": 2400000,
        "core:sha512": hashlib.sha512(data).hexdigest(),
        "core:version": "1.2.6",
    }
    captures = [{"core:sample_start": 0, "core:frequency": 915e6}]
    return json.dumps({"annotations": [], "captures": captures, "global": fields}, indent=2).encode()


def archive(members: dict[str, bytes], dialect: int = tarfile.PAX_FORMAT) -> bytes:
    packed = io.BytesIO()
    with tarfile.TarFile(fileobj=packed, mode="w", format=dialect) as tar:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
        end = packed.tell() + 1024
    return packed.getvalue()[:end]


def write_pairs(folder: Path) -> None:
    for scalar in CODES:
        for suffix, order in [("", "<")] if scalar[1:] == "8" else [("_le", "<"), ("_be", ">")]:
            datatype, data = f"c{scalar}{suffix}", encode(scalar, order)
            (folder / f"{datatype}.sigmf-data").write_bytes(data)
            (folder / f"{datatype}.sigmf-meta").write_bytes(metadata(datatype, data))


def write_archives(folder: Path) -> None:
    data = encode("i16")
    meta = metadata("ci16_le", data)
    pair = {"a/a.sigmf-data": data, "a/a.sigmf-meta": meta}
    deep = "folder-" * 30
    files = {
        "pax.sigmf": archive(pair),
        "gzip.sigmf.gz": gzip.compress(archive(pair), mtime=0),
        "long.sigmf": archive({f"{deep}/b.sigmf-meta": meta, f"{deep}/b.sigmf-data": data}),
        "gnu.tar": archive({f"{deep}.sigmf-meta": meta, f"{deep}.sigmf-data": data}, tarfile.GNU_FORMAT),
        "mac.sigmf": archive({"a/._a.sigmf-meta": b"\0\5\26\7", "README": b"hello", **pair}),
        "two.sigmf": archive({"b.sigmf-data": b"other", **pair, "b.sigmf-meta": meta}),
        "stored.sigmf.gz": gzip.compress(archive({"a.sigmf-meta": meta, "a.sigmf-data": data}), 0, mtime=0),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)


def write_wavs(folder: Path) -> None:
    i24 = b"".join((part << 16).to_bytes(3, "little", signed=True) for part in PARTS)
    for width, data in enumerate([encode("u8"), encode("i16"), i24, encode("i32")], start=1):
        with wave.open(str(folder / f"pcm{8 * width}_915000000Hz.wav"), "wb") as file:
            file.setnchannels(2)
            file.setsampwidth(width)
            file.setframerate(2400000)
            file.writeframes(data)


if __name__ == "__main__":
    for write in (write_pairs, write_archives, write_wavs):
        write(Path(sys.argv[1]))
