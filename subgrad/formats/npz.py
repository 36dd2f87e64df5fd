"""Closest-vector problems as NumPy archives of ``A``, ``b`` and maybe ``ord`` and ``bounds``."""

import io
import lzma
import math
import tokenize
import zipfile
import zlib

import numpy as np
from numpy.lib import format as npy

from subgrad.formats import limits

KEYS = ("A", "b", "ord", "bounds")
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, lzma.LZMAError, tokenize.TokenError, EOFError, OSError,
    RuntimeError, SyntaxError, TypeError, ValueError, OverflowError,
)  # fmt: skip


def read_npz(data: bytes, name: str) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {member.removesuffix(".npy"): member for member in archive.namelist()}
            if not {"A", "b"} <= set(members) <= set(KEYS):
                raise ValueError(
                    "it must hold A and b, and may hold ord and bounds, but holds "
                    + (", ".join(map(repr, list(members)[:10])) or "nothing")
                )
            return {key: _member(archive, member, key) for key, member in members.items()}
    except _DAMAGE as error:
        raise ValueError(f"{name}: cannot read this as an .npz file: {error}") from None


def _member(archive: zipfile.ZipFile, member: str, key: str) -> np.ndarray:
    # NumPy allocates what the header claims before it reads, so the header is checked first.
    with archive.open(member) as stream:
        first = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"{key} must hold real numbers, but its dtype is {dtype}")
    limits.check(max((math.prod(shape), *shape)), limits.ENTRIES, "entries", key)
    if key == "A" and len(shape) == 2:
        limits.check(shape[1], limits.QUADRATIC_VARIABLES, "columns", key)
    with archive.open(member) as stream:
        values = npy.read_array(stream, allow_pickle=False)
    if dtype.kind in "iu" and key != "bounds":
        large = values[np.abs(values.astype(float)) >= 2.0**53].tolist()
        if any(float(value) != value for value in large):
            raise ValueError(f"{key} holds integers that do not fit in double precision")
    return values
