"""Reading text files that may be in any usual encoding, and may be compressed."""

import bz2
import codecs
import gzip
import re
import zlib
from io import BufferedIOBase
from pathlib import Path

# This gives the encoding for each byte order mark. UTF-32 must be tried first, because its mark
# begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# This gives the usual suffix of a compressed file for the bytes with which such a file begins.
_COMPRESSION_SIGNATURES = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
# This table for `str.translate` removes or replaces characters that an editor does not show.
_INVISIBLE_CHARACTERS = {
    0xFEFF: None,  # byte order mark
    0x200B: None,  # zero-width space
    0x1A: None,  # end-of-file mark of DOS
    0xA0: " ",  # no-break space
}
# UTF-16 without a byte order mark is recognised from this many bytes, of which half are zero.
_ENCODING_SAMPLE_BYTES = 400
# These bytes are ASCII but not plain text: a zero, the end-of-file mark of DOS, and a carriage
# return that no line feed follows.
_UNUSUAL_BYTES = re.compile(rb"[\0\x1a]|\r(?!\n|\Z)")
# A file is checked this many bytes at a time.
_CHUNK_BYTES = 2**24
# A label that matches this is a whole number, perhaps written as "3.0", that fits into 64 bits.
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,18}(\.0*)?")


def read_lines(path: str) -> list[str]:
    """Return the lines of a file, whichever line ends it uses."""
    with _open_decompressed(path) as file:
        raw = _read_bytes(file, path, -1)
    text = _decode(raw).translate(_INVISIBLE_CHARACTERS)
    return re.split("\r\n|\r|\n", text)


def read_labels(path: str) -> list[str] | list[int]:
    """Return the one word or number on each line. Blank lines and comments are skipped."""
    labels = []
    for number, line in enumerate(read_lines(path), start=1):
        without_comment = line.partition("#")[0].strip()
        label = without_comment.strip(",;").strip("\"'").strip()
        if re.search(r"[\s,;]", label):
            raise ValueError(
                f"{path}, line {number}: expected one label, got {line.strip()[:40]!r}. Keep only "
                "the column that names the run."
            )
        if label and not label.startswith("@"):
            labels.append(label)
    if all(_WHOLE_NUMBER.fullmatch(label) for label in labels):
        return [int(label.partition(".")[0]) for label in labels]
    return labels


def is_plain(path: str) -> bool:
    """Return whether MDAnalysis can read a file: it is ASCII, and compressed as its name says."""
    suffix = Path(path).suffix.lower()
    compression_by_name = suffix if suffix in _COMPRESSION_SIGNATURES.values() else None
    if _detect_compression(path) != compression_by_name:
        return False
    with _open_decompressed(path) as file:
        while chunk := _read_bytes(file, path, _CHUNK_BYTES):
            if not chunk.isascii() or _UNUSUAL_BYTES.search(chunk):
                return False
    return True


def _detect_compression(path: str) -> str | None:
    """Return ".gz" or ".bz2" if the first bytes of a file show it to be compressed, else None."""
    with open(path, "rb") as file:
        start = file.read(3)
    for signature, suffix in _COMPRESSION_SIGNATURES.items():
        if start.startswith(signature):
            return suffix
    return None


def _open_decompressed(path: str) -> BufferedIOBase:
    """Open a file for reading bytes, and decompress it if need be, whatever its name says."""
    compression = _detect_compression(path)
    if compression == ".gz":
        return gzip.open(path, "rb")
    if compression == ".bz2":
        return bz2.open(path, "rb")
    return open(path, "rb")


def _read_bytes(file: BufferedIOBase, path: str, size: int) -> bytes:
    """Return up to `size` bytes, or all for -1. A damaged file raises ValueError."""
    try:
        return file.read(size)
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(f"{path} is damaged or cut short: {error}. Copy it again.") from None


def _decode(raw: bytes) -> str:
    """Return the text of a file, whose encoding is guessed from its bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    sample = raw[:_ENCODING_SAMPLE_BYTES]
    n_even_zeros = sample[::2].count(0)
    n_odd_zeros = sample[1::2].count(0)
    if max(n_even_zeros, n_odd_zeros) > len(sample) / 4:
        encoding = "utf-16-le" if n_odd_zeros > n_even_zeros else "utf-16-be"
        return raw.decode(encoding, errors="replace")
    return "\n".join(_decode_line(line) for line in raw.splitlines())


def _decode_line(raw: bytes) -> str:
    """Decode a line as UTF-8, or else in the Western code page of Windows."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # If this guess is wrong, it can spoil only a name or a remark, and never a number.
        return raw.decode("cp1252", errors="replace")
