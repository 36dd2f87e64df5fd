"""The checkpoint file: a line with the version, a SHA-256 hash, and an .npz without pickles."""

import contextlib
import errno
import hashlib
import io
import os
import re
import secrets
import stat
import sys
from typing import BinaryIO

import numpy as np

if sys.platform != "win32":
    import fcntl

MAGIC = b"subgrad checkpoint "
VERSION = 2

#: Named groups of named arrays.
Parts = dict[str, dict[str, np.ndarray]]


class Archive:
    """Keeps the file open and locked from `read` to `close`, so that one solve alone writes it.

    The lock is on the file itself and ends with the process, so a killed solve leaves none behind.
    """

    def __init__(self, path: str) -> None:
        self.path, self._target = path, os.path.realpath(path)
        self._held: BinaryIO | None = None
        #: Whether another solve had the lock when the file was read.
        self.in_use = False

    def refusal(self, why: str) -> ValueError:
        return ValueError(
            f"checkpoint {self.path!r} {why}. It was left as it is; to start anew, remove it"
        )

    def read(self) -> tuple[int, Parts] | None:
        """The version and the contents, or None if there is no file."""
        # The solve that has the lock may replace the file between its opening and the locking.
        while os.path.exists(self._target) and not self._holds_target():
            if not os.path.isfile(self._target):
                raise self.refusal("is not a regular file")
            self.close()
            self._held = open(self._target, "rb")  # noqa: SIM115
            self.in_use = not _lock(self._held)
        if self._held is None:
            return None
        line = self._held.readline(len(MAGIC) + 10)
        version = line.removeprefix(MAGIC).removesuffix(b"\n")
        if not (line.startswith(MAGIC) and version.isdigit()):
            raise self.refusal("is damaged, or is not a checkpoint")
        if not 1 <= int(version) <= VERSION:
            raise self.refusal(f"has format {int(version)}, but this subgrad reads up to {VERSION}")
        expected, payload = self._held.read(32), self._held.read()
        if hashlib.sha256(payload).digest() != expected:
            raise self.refusal("is damaged: its checksum is wrong")
        parts: Parts = {}
        try:
            with np.load(io.BytesIO(payload), allow_pickle=False) as arrays:
                for key in arrays.files:
                    part, name = key.split("/", 1)
                    parts.setdefault(part, {})[name] = np.asarray(arrays[key])
        except Exception as error:  # zipfile, zlib and NumPy's parser each have their own
            raise self.refusal(f"is damaged: {error}") from None
        return int(version), parts

    def write(self, parts: Parts) -> None:
        """Replaces the file in one step, so that a crash leaves the old one or the new one."""
        buffer = io.BytesIO()
        flat = {f"{part}/{name}": a for part, arrays in parts.items() for name, a in arrays.items()}
        for name, array in flat.items():
            if np.asarray(array).dtype.hasobject:
                raise TypeError(f"a checkpoint holds no objects, but {name} does")
        np.savez(buffer, **flat)  # type: ignore[arg-type]
        temporary = f"{self._target}.{secrets.token_hex(4)}.tmp"
        try:
            with contextlib.ExitStack() as on_failure:
                file = on_failure.enter_context(open(temporary, "xb"))
                _lock(file)
                self._copy_permissions(temporary)
                file.write(b"%b%d\n" % (MAGIC, VERSION))
                file.write(hashlib.sha256(buffer.getbuffer()).digest())
                file.write(buffer.getbuffer())
                file.flush()
                os.fsync(file.fileno())
                self._install(temporary)
                on_failure.pop_all()
            self.close()
            self._held = file
        except OSError as error:
            message = f"cannot write the checkpoint: {error.strerror}"
            raise OSError(error.errno, message, self.path) from None
        finally:
            with contextlib.suppress(OSError):
                os.unlink(temporary)

    def remove_strays(self) -> None:
        """Removes the temporary files of solves that were killed while they wrote."""
        folder, name = os.path.split(self._target)
        pattern = re.compile(re.escape(name) + r"\.[0-9a-f]{8}\.tmp")
        with contextlib.suppress(OSError):
            for stray in filter(pattern.fullmatch, [] if self.in_use else os.listdir(folder)):
                os.unlink(os.path.join(folder, stray))

    def close(self) -> None:
        if self._held is not None:
            # A forked child shares the open file, and would keep the lock past its closing.
            if sys.platform != "win32":
                with contextlib.suppress(OSError):
                    fcntl.flock(self._held, fcntl.LOCK_UN)
            self._held.close()
            self._held = None

    def _holds_target(self) -> bool:
        held = self._held
        return held is not None and os.path.samestat(os.fstat(held.fileno()), os.stat(self._target))

    def _copy_permissions(self, path: str) -> None:
        if self._held is not None:
            old = os.fstat(self._held.fileno())
            if sys.platform != "win32":
                # Only root may give a file away, but a member may keep its group.
                for owner in (-1, old.st_uid):
                    with contextlib.suppress(OSError):
                        os.chown(path, owner, old.st_gid)
            with contextlib.suppress(OSError):  # some file systems have no permissions
                os.chmod(path, stat.S_IMODE(old.st_mode))

    def _install(self, temporary: str) -> None:
        """Puts the new file in place, unless that would replace one that is not this solve's."""
        if not os.path.exists(self._target):
            # A link fails if another solve has just made the file, where a rename would not.
            with contextlib.suppress(OSError):
                return os.link(temporary, self._target)
        if os.path.exists(self._target) and not self._holds_target():
            raise OSError(errno.EBUSY, "another process has replaced it")
        return os.replace(temporary, self._target)


def _lock(file: BinaryIO) -> bool:
    """False if another solve has the lock. Without locks, `_install` still checks."""
    if sys.platform != "win32":
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True
