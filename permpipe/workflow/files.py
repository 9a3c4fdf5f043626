"""Writing files whole or not at all, and knowing files by their content."""

import errno
import hashlib
import io
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from permpipe.errors import InputError

FORMAT_VERSION = 1
TEMPORARY = f".{'[0-9a-f]' * 32}.tmp"  # a pattern that fits none of the user's files
_CLOCK_GRAIN_NS = 2 * 10**9  # the coarsest timestamps of a common file system
_AS_WRITTEN: dict[Path, str] = {}  # digests of the bytes that this process gave to the disk


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once it is safely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _AS_WRITTEN.pop(path, None)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


class _DigestingWriter(io.BufferedWriter):
    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "w"))
        self.digest = hashlib.sha256()

    def write(self, content: Any) -> int:
        self.digest.update(content)
        return super().write(content)


@contextmanager
def writing(path: Path) -> Iterator[io.BufferedWriter]:
    """A file that appears whole or not at all, and whose digest `digest_as_written` knows."""
    with atomically(path) as temporary, _DigestingWriter(temporary) as file:
        yield file
    _AS_WRITTEN[path] = file.digest.hexdigest()


def digest_as_written(path: Path) -> str:
    """Reading the file back instead would certify any damage that it has had in between."""
    return _AS_WRITTEN.pop(path, None) or Digests()(path)


def disk_full(error: BaseException, folder: Path) -> str | None:
    """The message for a full disk or quota. `folder` is named if the error names no file."""
    numbers = (errno.ENOSPC, errno.EDQUOT)
    # Arrow gives the number only in its text.
    if not isinstance(error, OSError) or not (
        error.errno in numbers or any(os.strerror(x) in str(error) for x in numbers)
    ):
        return None
    if error.filename and not Path(error.filename).absolute().is_relative_to(folder.absolute()):
        folder = Path(error.filename).parent
    return no_room(folder)


def explained(error: OSError) -> str:
    return disk_full(error, Path(error.filename or "x").parent) or f"{error}."


def no_room(folder: Path) -> str:
    return (
        f"The disk or quota of {folder.absolute()} is full. Free some space there, and give the "
        "same command again: it resumes. `permpipe clean` frees that of removed datasets."
    )


def write_text(path: Path, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    write_text(path, json.dumps(content, indent=indent) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    with suppress(OSError, ValueError):
        content = json.loads(path.read_bytes())
        if isinstance(content, dict):
            return content
    return {}


def link(source: Path, target: Path, digest: str | None = None) -> None:
    """Put a file in place without a second copy, where the file system allows it."""
    with atomically(target) as temporary:
        try:
            temporary.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, temporary)
    if digest := digest or _AS_WRITTEN.get(source):
        _AS_WRITTEN[target] = digest


def now() -> str:
    """The one form of time in stored records, so that they compare as text."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def require_known_format(version: Any, path: Path) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this permpipe reads versions up to "
            f"{FORMAT_VERSION}. Upgrade permpipe."
        )


def digest_of(content: Any) -> str:
    """The order of a mapping counts: that of `contrasts`, say, is the order of the rows."""
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()


def files_in(path: Path) -> list[Path]:
    """The file itself, or the visible files below a folder."""
    if not path.is_dir():
        return [path]
    visible = (entry for entry in sorted(path.iterdir()) if not entry.name.startswith("."))
    return [file for entry in visible for file in files_in(entry)]


class Digests:
    """SHA-256 of files, remembered while their size, inode and times stay the same.

    The times include ctime, which no copy can set back, so an older date hides no change.
    """

    def __init__(self, cache: Path | None = None) -> None:
        self._cache = cache
        self._known = read_json(cache) if cache else {}
        self._used: dict[str, Any] = {}

    def __call__(self, path: Path) -> str:
        status = path.stat()
        if path.is_dir():
            files = sorted((str(file.relative_to(path)), self(file)) for file in files_in(path))
            return digest_of(dict(files))
        stamp = f"{status.st_size} {status.st_ino} {status.st_mtime_ns} {status.st_ctime_ns}"
        known = self._used.get(str(path)) or self._known.get(str(path))
        if isinstance(known, list) and known[:1] == [stamp]:
            digest = str(known[-1])
        else:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        # A file this fresh could change again within the same tick of the clock.
        if time.time_ns() - status.st_ctime_ns > _CLOCK_GRAIN_NS:
            self._used[str(path)] = [stamp, digest]
        return digest

    def match(self, folder: Path, recorded: dict[str, str]) -> bool:
        try:
            return all(self(folder / name) == digest for name, digest in recorded.items())
        except OSError:
            return False

    def save(self) -> None:
        if self._cache and self._used != self._known:
            write_json(self._cache, self._used, indent=None)
