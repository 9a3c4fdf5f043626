"""Text in any encoding and with any line end, streamed so that a large file is never held."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.files import chunks, first_bytes, opened, refuse_other_formats, truncated
from permpipe.notices import Notice, warning

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]


@dataclass(frozen=True)
class TextFile:
    """A file that is known to decode, and to lie within the limits."""

    path: Path
    encoding: str
    compression: str | None
    line_count: int
    ends_with_newline: bool
    has_returns: bool  # carriage returns
    notices: list[Notice]

    @property
    def name(self) -> str:
        return self.path.name

    @contextmanager
    def open(self) -> Iterator[io.TextIOWrapper]:
        """Every line end reads as a line feed."""
        with opened(self.path) as (stream, *_), io.TextIOWrapper(stream, self.encoding) as text:
            yield text

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each with its number."""
        with self.open() as stream:
            yield from enumerate(stream, 1)

    def blocks(self, first_line: int, size: int) -> Iterator[bytes]:
        """Whole lines in UTF-8, each ended by a line feed, about `size` characters at a time."""
        with self.open() as text:
            as_stored = self.encoding == "utf-8" and not self.has_returns
            stream: Any = text.buffer if as_stored else text
            for _ in range(first_line - 1):
                stream.readline()
            while block := stream.read(size) + stream.readline():
                block = block if as_stored else block.encode()
                yield block if block.endswith(b"\n") else block + b"\n"

    def describe(self) -> str:
        encoding = self.encoding.upper().replace("-SIG", " with a byte-order mark")
        return encoding + (f", {self.compression}" if self.compression else "")


def text_file(path: Path, encoding: str | None = None, limit: int = limits.BYTES) -> TextFile:
    start, compression = first_bytes(path)
    refuse_other_formats(path.name, start)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    chosen = marked or encoding or _wide_encoding(start) or "utf-8"
    notices = []
    try:
        try:
            survey = _scan_lines(path, chosen, limit)
        except UnicodeDecodeError as error:
            if encoding or chosen != "utf-8":
                raise
            words = _foreign_words(path, limit)
            _refuse_damaged_utf8(path.name, words, error)
            chosen, word = _code_page(words)
            survey = _scan_lines(path, chosen, limit)
            text = (
                f"{path.name} is not UTF-8 and was read as {chosen}, which gives {word!r}. If "
                "that is wrong, set `encoding` or save the file as UTF-8."
            )
            notices.append(warning("encoding-guessed", text))
    except UnicodeError:
        raise InputError(
            f"{path.name} is not valid {chosen.removesuffix('-sig')} text: it is damaged, or in "
            "another encoding. Save it as UTF-8, or set `encoding`."
        ) from None
    return TextFile(path, chosen, compression, *survey, notices)


def read_text(path: Path, limit: int = limits.WHOLE_FILE_BYTES) -> str:
    """A whole file of at most `limit` bytes, with line feeds and no byte-order mark."""
    with text_file(path, limit=limit).open() as stream:
        return stream.read()


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 with no mark shows in the zero byte of each Latin letter."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _scan_lines(path: Path, encoding: str, limit: int) -> tuple[int, bool, bool]:
    """Decode it all once: the number of lines, whether the last is ended, and whether by CRs."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), True)
    lines = unended = 0
    for chunk in chunks(path, limit):
        text = decoder.decode(chunk)
        if "\0" in text:
            line = lines + text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path.name}, line {line}: a zero byte shows that the file is not text. If it is "
                "another program's, save the table as CSV, TSV, xlsx or Parquet. If it should be "
                "text, it is damaged: download it again."
            )
        ends = _line_feeds(text, chunk, encoding)
        longest = unended + (text.index("\n") if ends else len(text))
        limits.require_within(path.name, longest, limits.LINE_LENGTH, "characters in one line")
        unended = len(text) - text.rindex("\n") - 1 if ends else longest
        lines += ends
    held_back = decoder.decode(b"", final=True)
    returns = decoder.newlines not in {None, "\n"}
    return lines + bool(unended or held_back), bool(held_back) or not unended, returns


def _line_feeds(text: str, chunk: bytes, encoding: str) -> int:
    if len(text) < 500_000 or encoding != "utf-8" or b"\r" in chunk or text[0] == "\n":
        return text.count("\n")
    import numpy as np  # ten times as fast, but reading a config must not load it

    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))


def _foreign_words(path: Path, limit: int) -> list[bytes]:
    """Some of the cells that have a byte outside ASCII."""
    words: dict[bytes, None] = {}
    for chunk in chunks(path, limit):
        if not chunk.isascii():
            words |= {x[:200]: None for x in re.split(rb'[\t\r\n,;"]', chunk) if not x.isascii()}
        if len(words) > 2000:
            break
    return list(words)


def _refuse_damaged_utf8(name: str, words: list[bytes], error: UnicodeDecodeError) -> None:
    """Read as a code page, the parts that are UTF-8 would be garbled."""
    texts = [word.decode(errors="replace") for word in words]
    broken = [text for text in texts if "\ufffd" in text]
    if not broken or len(broken) * 2 > len(texts) + 1 or len(broken) == len(texts):
        return
    if error.reason == "unexpected end of data":
        raise truncated(name, "it ends in the middle of a character")
    raise InputError(
        f"{name} mixes UTF-8 with another encoding, in {broken[0].strip()[:40]!r}. Type that cell "
        "again and save the file as UTF-8, or set `encoding`."
    )


def _code_page(words: list[bytes]) -> tuple[str, str]:
    """The likeliest legacy encoding, and a word to judge it by.

    A table has too few foreign letters for statistics to tell Latin code pages apart, so lone
    ones are taken for Western European. Runs of them mean another script.
    """
    sample = b"\n".join(words)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    candidates = ["cp1252", "mac_roman"]
    if sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)) / 2:
        from charset_normalizer import from_bytes

        found = from_bytes(sample, cp_isolation=_CODE_PAGES)
        candidates = [match.encoding for match in found] + candidates
    elif re.search(rb"[a-z][\x80\x82-\x89\x8b\x8e\x8f\x9f][a-z]|[A-Z][\x9f\x8e][a-z]", sample):
        candidates.reverse()  # accented letters of the classic Mac; signs in Windows
    for encoding in candidates:
        with suppress(UnicodeDecodeError):
            sample.decode(encoding)
            break
    return encoding, words[0].decode(encoding, "replace").strip()[:40]
