"""The folder for what is slow to make and can be made again, which many machines may share."""

import hashlib
import os
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

_SUM = hashlib.sha256().digest_size


@cache
def cache_root() -> Path | None:
    chosen = os.environ.get("PERMPIPE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    if chosen == "off":
        return None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    with suppress(OSError):
        root = Path(chosen) if chosen else Path(home, "permpipe")
        if chosen or root.is_absolute():
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    with suppress(OSError):
        root = Path(tempfile.gettempdir(), f"permpipe-cache-{os.getuid()}")
        root.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that someone else made or can write will not do.
        status = root.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return root
    return None


def load_entry(path: Path) -> bytes | None:
    """None if it is missing or damaged."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[_SUM:]).digest() == content[:_SUM]:
            return content[_SUM:]
    return None


def save_entry(path: Path, content: bytes) -> None:
    """With a checksum, and whole or not at all. A full disk is no error."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    with suppress(OSError):
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
