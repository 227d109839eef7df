"""Text as editors and clusters keep it: in any usual encoding, and perhaps gzipped."""

import bz2
import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import Any

_MARKS = {  # UTF-32 first: its mark begins as that of UTF-16 does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKERS: dict[bytes, tuple[str, Any]] = {b"\x1f\x8b": (".gz", gzip), b"BZh": (".bz2", bz2)}
_INVISIBLE = {**dict.fromkeys(map(ord, "\ufeff\u200b\x1a")), 0xA0: " "}
_SAMPLE = 400  # bytes; in UTF-16 without its mark, half of them are zero
_ODD = re.compile(rb"[\0\x1a]|\r(?!\n|\Z)")
_CHUNK = 2**24


def read_lines(path: str) -> list[str]:
    """Return the lines of a file, whatever their ends."""
    with _open(path) as file:
        raw = _read(file, path, -1)
    return re.split("\r\n|\r|\n", _decode(raw).translate(_INVISIBLE))


def read_labels(path: str) -> list[str] | list[int]:
    """Return the one word or number on each line. Blank lines and comments are passed over."""
    labels = []
    for number, line in enumerate(read_lines(path), start=1):
        label = line.partition("#")[0].strip().strip(",;").strip("\"'").strip()
        if re.search(r"[\s,;]", label):
            raise ValueError(
                f"{path}, line {number}: expected one label, got {line.strip()[:40]!r}. Keep only "
                "the column that names the run."
            )
        if label and not label.startswith("@"):
            labels.append(label)
    numeric = labels and all(re.fullmatch(r"-?[0-9]{1,18}(\.0*)?", label) for label in labels)
    return [int(label.partition(".")[0]) for label in labels] if numeric else labels


def is_plain(path: str) -> bool:
    """Return whether a file is ASCII, and packed as its name says, so that MDAnalysis reads it."""
    suffix, _ = _packing(path)
    if suffix != Path(path).suffix.lower() and (
        suffix or Path(path).suffix.lower() in (".gz", ".bz2")
    ):
        return False
    with _open(path) as file:
        while chunk := _read(file, path, _CHUNK):
            if not chunk.isascii() or _ODD.search(chunk):
                return False
    return True


def _packing(path: str) -> tuple[str, Any]:
    with open(path, "rb") as file:
        start = file.read(3)
    return next((how for mark, how in _PACKERS.items() if start.startswith(mark)), ("", None))


def _open(path: str) -> Any:
    packer = _packing(path)[1]
    return open(path, "rb") if packer is None else packer.open(path, "rb")


def _read(file: Any, path: str, size: int) -> bytes:
    try:
        return file.read(size)
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(f"{path} is damaged or cut short: {error}. Copy it again.") from None


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    even, odd = raw[:_SAMPLE:2].count(0), raw[1:_SAMPLE:2].count(0)
    if max(even, odd) > len(raw[:_SAMPLE]) / 4:
        return raw.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    return "\n".join(map(_decode_line, raw.splitlines()))


def _decode_line(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:  # only a name or a remark can be wrong then
        return raw.decode("cp1252", errors="replace")
