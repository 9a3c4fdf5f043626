"""A file's bytes, decompressed, and a message for the kinds that are not read."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from permpipe.errors import InputError, listing
from permpipe.formats import limits
from permpipe.formats.foreign import refuse_by_contents, refuse_by_signature

_CHUNK = 1 << 20
_COMPRESSORS: dict[tuple[bytes, ...], tuple[str, Any]] = {
    (b"\x1f\x8b",): ("gzip", gzip.open),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): ("bzip2", bz2.open),
    (b"\xfd7zXZ\0",): ("xz", lzma.open),
}
ZIP = b"PK\x03\x04"


class Opened(NamedTuple):
    stream: IO[bytes]  # decompressed
    compression: str | None
    stored: IO[bytes]  # the file itself, whose position says how much of it has been used


def _archive_member(archive: zipfile.ZipFile, name: str) -> str | None:
    """The one file in a zip archive, or None for a workbook, which is a zip archive too."""
    members = archive.namelist()
    refuse_by_contents(name, members)
    if {"[Content_Types].xml", "mimetype", "content.xml"} & set(members):
        return None
    members = [x for x in members if not x.endswith("/") and not x.startswith("__MACOSX/")]
    if len(members) != 1:
        raise InputError(
            f"{name} is a zip archive of several files ({listing(members, 4)}). Unpack it and "
            "name the one to read."
        )
    return members[0]


@contextmanager
def opened(path: Path) -> Iterator[Opened]:
    """Damage raises InputError."""
    try:
        with ExitStack() as stack:
            stored = stack.enter_context(path.open("rb"))
            stream: Any = stored
            compression = None
            for _ in range(2):  # a server may compress a compressed file again
                start = stream.peek(8)[:8]
                for marks, (name, decompress) in _COMPRESSORS.items():
                    if start.startswith(marks):
                        stream, compression = stack.enter_context(decompress(stream)), name
            if compression is None and start.startswith(ZIP):
                archive = stack.enter_context(zipfile.ZipFile(stored))
                if member := _archive_member(archive, path.name):
                    stream, compression = stack.enter_context(archive.open(member)), "zip"
                else:
                    stored.seek(0)
            yield Opened(stream, compression, stored)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Paths are relative to the config.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read. Check its permissions.") from None
    except EOFError:
        raise truncated(path.name, "its compressed data stop early") from None
    except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(
            f"{path.name} is damaged or truncated ({error}). Download or copy it again."
        ) from None


def truncated(name: str, sign: str) -> InputError:
    return InputError(f"{name} is truncated: {sign}. Download or copy it again.")


def chunks(path: Path, limit: int) -> Iterator[bytes]:
    with opened(path) as (stream, compression, stored):
        size = 0
        if compression is None:
            limits.require_within(path.name, path.stat().st_size, limit, "bytes")
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            limits.require_within(path.name, size, limit, "bytes")
            if compression and size > max(100 * _CHUNK, limits.COMPRESSION_RATIO * stored.tell()):
                raise InputError(
                    f"{path.name} expands to over {limits.COMPRESSION_RATIO} times its size, "
                    "which is permpipe's limit. If it is the right file, decompress it first."
                )
            yield chunk


def read_bytes(path: Path, limit: int = limits.WHOLE_FILE_BYTES) -> bytes:
    whole = io.BytesIO()
    whole.writelines(chunks(path, limit))
    return whole.getvalue()


def first_bytes(path: Path) -> tuple[bytes, str | None]:
    """The start of the content, and the file's compression."""
    with opened(path) as (stream, compression, _):
        return stream.read(4096), compression


def refuse_other_formats(name: str, start: bytes) -> None:
    if not start:
        raise InputError(f"{name} is empty. Save or download it again.")
    words = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    markup = words.startswith((b"<!--", b"<?xml")) and b"<html" in words
    if markup or words.startswith((b"<!doctype html", b"<html", b"<head>", b"<body", b"<table")):
        raise InputError(
            f"{name} is an HTML page, not data: perhaps an error or login page saved by a "
            "download. Download the file again, or save the table as CSV."
        )
    if words.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if start.startswith(b"\x89HDF"):
        raise InputError(f"{name} is an HDF5 file, not a table. Name an .h5ad file under `matrix`.")
    refuse_by_signature(name, start)
