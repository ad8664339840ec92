"""Turn a file into bytes, and bytes into text, however it was saved."""

import bz2
import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import Any

from sim.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2}


def checked_size(path: Path, limit: int) -> None:
    """Refuse a path that is missing, is not a regular file, or is larger than `limit` bytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: larger than the limit of {limit / 2**20:,.0f} MiB")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def is_packed(start: bytes) -> bool:
    """Whether these first bytes of a file show gzip or bzip2 compression."""
    return any(re.match(signature, start) for signature in _COMPRESSIONS)


def looks_like_text(start: bytes) -> bool:
    """Whether these first bytes of a file have only the control characters that text has."""
    text = start.decode(_encoding(start), errors="replace")
    return not re.search(r"[\x00-\x08\x0e-\x19]", text)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, decompressed if it is gzip or bzip2."""
    checked_size(path, limit)
    try:
        content = path.read_bytes()
        for signature, compression in _COMPRESSIONS.items():
            if re.match(signature, content):
                with compression.open(path) as packed:
                    content = packed.read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
    if len(content) > limit:
        raise InputError(f"{path}: unpacks to more than the limit of {limit / 2**20:,.0f} MiB")
    return content


def _encoding(content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    start = content[:64]
    if encoding == "utf-8" and start.count(0) * 3 > len(start):  # UTF-16 without its mark.
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return encoding


def decode(content: bytes, path: Path, *, fallback: str | None = None) -> str:
    """Text with Unix line ends. Where it is in no Unicode encoding, `fallback` is tried."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8":
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}:{line}: not valid {encoding.upper()} text. Save the file as UTF-8"
            ) from error
        text = content.decode(fallback, errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: holds binary data, not text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
