"""What permpipe tells a user about a result that stands: notes and warnings."""

from typing import Any, Literal, Self

Level = Literal["note", "warning"]


class Notice(str):
    """A sentence for people, with a `code` for programs. As a string it is its text.

    `key` is the config key that it concerns, if any.
    """

    code: str
    level: Level
    key: str | None

    def __new__(cls, code: str, level: Level, text: str, key: str | None = None) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.level, notice.key = code, level, key
        return notice

    def __reduce__(self) -> Any:
        return Notice, (self.code, self.level, str(self), self.key)


def note(code: str, text: str, key: str | None = None) -> Notice:
    """What was understood or decided."""
    return Notice(code, "note", text, key)


def warning(code: str, text: str, key: str | None = None) -> Notice:
    """Why the result may not mean what the user expects."""
    return Notice(code, "warning", text, key)
