"""The checkpoint file: a line with the version, a SHA-256 hash, and an .npz without pickles."""

import contextlib
import hashlib
import io
import os
import secrets

import numpy as np

MAGIC = b"subgrad checkpoint "
VERSION = 1

#: Named groups of named arrays.
Parts = dict[str, dict[str, np.ndarray]]


def refusal(path: str, why: str) -> ValueError:
    return ValueError(f"checkpoint {path!r} {why}. It was left as it is; to start anew, remove it")


def write(path: str, parts: Parts) -> None:
    """Replaces the file in one step, so that a crash leaves the old one or the new one."""
    buffer = io.BytesIO()
    flat = {f"{part}/{name}": a for part, arrays in parts.items() for name, a in arrays.items()}
    for name, array in flat.items():
        if np.asarray(array).dtype.hasobject:
            raise TypeError(f"a checkpoint holds no objects, but {name} does")
    np.savez(buffer, **flat)  # type: ignore[arg-type]
    target = os.path.realpath(path)
    temporary = f"{target}.{secrets.token_hex(4)}.tmp"
    try:
        with open(temporary, "xb") as file:
            file.write(b"%b%d\n" % (MAGIC, VERSION))
            file.write(hashlib.sha256(buffer.getbuffer()).digest())
            file.write(buffer.getbuffer())
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write the checkpoint: {error.strerror}", path) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def read(path: str) -> Parts | None:
    """The contents, or None if there is no file."""
    if not os.path.exists(path):
        return None
    if not os.path.isfile(path):
        raise refusal(path, "is not a regular file")
    with open(path, "rb") as file:
        line = file.readline(len(MAGIC) + 10)
        version = line.removeprefix(MAGIC).removesuffix(b"\n")
        if not (line.startswith(MAGIC) and version.isdigit()):
            raise refusal(path, "is damaged, or is not a checkpoint")
        if version != b"%d" % VERSION:
            raise refusal(path, f"has format {int(version)}, but this subgrad reads {VERSION}")
        expected, payload = file.read(32), file.read()
    if hashlib.sha256(payload).digest() != expected:
        raise refusal(path, "is damaged: its checksum is wrong")
    parts: Parts = {}
    try:
        with np.load(io.BytesIO(payload), allow_pickle=False) as arrays:
            for key in arrays.files:
                part, name = key.split("/", 1)
                parts.setdefault(part, {})[name] = np.asarray(arrays[key])
    except Exception as error:  # zipfile, zlib and NumPy's parser each have their own
        raise refusal(path, f"is damaged: {error}") from None
    return parts
