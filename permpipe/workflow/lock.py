"""One run at a time in an output folder.

On one machine that is an `flock`, which the kernel frees when its owner dies. A network disk may
keep such a lock to one machine and not say so. So there a run also keeps a file fresh, and looks
for the fresh files of other machines.
"""

import errno
import fcntl
import os
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from permpipe.errors import InputError
from permpipe.workflow.files import TEMPORARY, digest_of
from permpipe.workflow.mounts import on_network
from permpipe.workflow.plan import STATE

_BEAT, _SILENCE = 10, 120  # seconds between signs of life, and after which a run counts as dead


class BusyError(Exception):
    """Another run holds the output folder."""


class Lock:
    """The folder is held until this is closed."""

    def __init__(self, out: Path) -> None:
        self._out, self._owner = out, f"process {os.getpid()} on {socket.gethostname()}\n"
        self._sign: Path | None = None
        self._closed = threading.Event()
        self._held = self._locked(out / STATE / "lock")
        try:
            if on_network(os.fstat(self._held.fileno()).st_dev):
                self._claim()
        except BaseException:
            self.close()
            raise
        with suppress(OSError):
            self._held.truncate(0)
            self._held.write(self._owner.encode())
        for leftover in [*out.glob(TEMPORARY), *(out / STATE).glob(TEMPORARY)]:
            leftover.unlink(missing_ok=True)

    def _busy(self, path: Path, more: str = "") -> BusyError:
        owner = ""
        with suppress(OSError):  # on SMB a locked file cannot be read
            owner = path.read_text(errors="replace").strip()
        who = f" ({owner})" if owner else ""
        return BusyError(f"Another run{who} is using {self._out}. Try again when it ends.{more}")

    def _locked(self, path: Path) -> IO[bytes]:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            held = path.open("a+b", buffering=0)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(
                f"cannot write results to {self._out} ({error.strerror}). Choose another folder "
                "with --out."
            ) from None
        try:
            fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            held.close()
            if error.errno in (errno.EAGAIN, errno.EACCES):  # SMB gives the second
                raise self._busy(path) from None
            raise InputError(
                f"the file system of {self._out} has no locks ({error.strerror}), so two runs "
                "could overlap. Choose another folder with --out, or have it mounted with `flock`."
            ) from None
        return held

    def _claim(self) -> None:
        """Of two runs that start at once, both may give way, but never both go on."""
        folder = self._out / STATE
        sign = self._sign = folder / f"alive-{digest_of(socket.gethostname())[:12]}"
        sign.write_text(self._owner)
        now = _changed(sign)  # by the server's clock, which the machines' need not follow
        for other in set(folder.glob("alive-*")) - {sign}:
            with suppress(FileNotFoundError):
                if now - _changed(other) < _SILENCE:
                    raise self._busy(other, " If it was killed, wait two minutes.")
                other.unlink()
        threading.Thread(target=self._beat, args=[sign], daemon=True).start()

    def _beat(self, sign: Path) -> None:
        while not self._closed.wait(_BEAT):
            with suppress(OSError):
                os.utime(sign)

    def close(self) -> None:
        self._closed.set()
        if self._sign:
            with suppress(OSError):
                self._sign.unlink()
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _changed(path: Path) -> float:
    """Opening a file makes NFS ask the server, where a plain `stat` may answer from its cache."""
    with path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime
