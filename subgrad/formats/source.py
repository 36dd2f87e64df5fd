"""The one place where a file becomes bytes or text: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zlib
from typing import Any

from subgrad.formats import limits

Path = str | os.PathLike[str]

_CHUNK = 2**22
_COMPRESSED: tuple[tuple[bytes, Any], ...] = (
    (rb"\x1f\x8b", gzip),
    (rb"BZh\d", bz2),
    (rb"\xfd7zXZ\x00", lzma),
)
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def extension(path: Path) -> str:
    """The extension in lower case, with its dot, under that of any compression."""
    name = re.sub(r"\.(gz|bz2|xz)$", "", os.fspath(path).lower())
    return os.path.splitext(name)[1]


def read_bytes(path: Path) -> bytes:
    """The contents, decompressed if they start like gzip, bzip2 or xz."""
    name = os.fspath(path)
    with open(name, "rb") as file:
        head = file.peek(8)
        for magic, module in _COMPRESSED:
            if re.match(magic, head):
                try:
                    with module.open(file) as stream:
                        return _within_limit(stream, name)
                except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                    raise ValueError(f"{name}: the compressed data is damaged: {error}") from None
        limits.check(os.fstat(file.fileno()).st_size, limits.BYTES, "bytes", name)
        return _within_limit(file, name)


def _within_limit(stream: Any, name: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        limits.check(size, limits.BYTES, "bytes", name)
        chunks.append(chunk)
    return b"".join(chunks)


def decode(data: bytes, name: str) -> str:
    """``data`` as text, without a byte-order mark, and with every line end a line feed."""
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    # Without a mark, UTF-16 shows in the zero halves of its first two ASCII characters.
    if encoding is None and re.match(rb"([^\0]\0){2}|(\0[^\0]){2}", data):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"{name}: damaged {encoding.upper()} text: {error.reason}") from None
        # Code pages agree on ASCII, so a wrong guess can only change a name or a comment.
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{name}, line {line}: a zero byte; this is not a text file")
    if not text or text.isspace():
        raise ValueError(f"{name}: the file is empty")
    return text


def read_text(path: Path) -> str:
    return decode(read_bytes(path), os.fspath(path))
