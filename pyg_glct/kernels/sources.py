"""The kernel's C++ files. setup.py runs this module too, so it imports nothing from the package."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).parent / "csrc"


def source_files() -> list[Path]:
    return sorted(path for path in FOLDER.rglob("*") if path.suffix in (".cpp", ".h"))


def source_digest() -> int:
    """It is compiled into the kernel, so that a build of other sources is noticed."""
    return zlib.crc32(b"".join(path.read_bytes() for path in source_files())) >> 1
