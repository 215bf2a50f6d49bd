"""Checksums of files, and JSON files that carry their own. They show damage, not tampering, so CRC-32 will do."""

import json
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

from meter_assets.warehouse.layout import write_text

_CHUNK_BYTES = 2**20


def checksum(path: Path) -> int | None:
    """None if there is no such file. A process reads each version of a file once."""
    try:
        stat = path.stat()
        return _checksum(path, stat.st_ino, stat.st_size, stat.st_ctime_ns)
    except FileNotFoundError:
        return None


def folder_checksum(folder: Path) -> str:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return str(zlib.crc32(ascii([(path.relative_to(folder).as_posix(), checksum(path)) for path in files]).encode()))


def write_sealed(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(content)
    write_text(path, f'{text[:-1]}, "checksum": {zlib.crc32(text.encode())}}}')


def read_sealed(path: Path, *, or_unsealed: bool = False) -> dict[str, Any] | None:
    """None if the file is missing or damaged. Storage format 1 wrote its files unsealed."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(content, dict):
        return None
    if "checksum" not in content:
        return content if or_unsealed else None
    return content if content.pop("checksum") == zlib.crc32(json.dumps(content).encode()) else None


@lru_cache(maxsize=65_536)
def _checksum(path: Path, *version: int) -> int:
    value = 0
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            value = zlib.crc32(chunk, value)
    return value
