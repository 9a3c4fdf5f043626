"""What permpipe tells a user about a result that stands: notes and warnings."""

from collections.abc import Iterable
from typing import Any, Literal, Self

Level = Literal["note", "warning"]
UNCODED = "uncoded"  # from an earlier permpipe's results, or from a method of another package
_MOST_LISTED = 40


class Notice(str):
    """A sentence for people, with a `code` for programs. As a string it is its text.

    `key` is the config key that it concerns, if any. `brief` is what sets it apart from others of
    its code, such as its place in a file, and stands for it when they are folded.
    """

    code: str
    level: Level
    key: str | None
    brief: str

    def __new__(
        cls, code: str, level: Level, text: str, key: str | None = None, brief: str = ""
    ) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.level, notice.key, notice.brief = code, level, key, brief
        return notice

    def __reduce__(self) -> Any:
        return Notice, (self.code, self.level, str(self), self.key, self.brief)

    def reworded(self, text: str) -> "Notice":
        return Notice(self.code, self.level, text, self.key)


def note(code: str, text: str, key: str | None = None) -> Notice:
    """What was understood or decided."""
    return Notice(code, "note", text, key)


def warning(code: str, text: str, key: str | None = None, brief: str = "") -> Notice:
    """Why the result may not mean what the user expects."""
    return Notice(code, "warning", text, key, brief)


def as_notices(notes: Iterable[str], warnings: Iterable[str]) -> list[Notice]:
    """Both in one list, with a code for any that has none."""
    return [
        *(x if isinstance(x, Notice) else note(UNCODED, x) for x in notes),
        *(x if isinstance(x, Notice) else warning(UNCODED, x) for x in warnings),
    ]


def as_records(notices: Iterable[Notice]) -> list[dict[str, str]]:
    """As `status.json` has them."""
    return [{"code": x.code, "level": x.level, "text": str(x)} for x in notices]


def fold(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Each once, with the warnings of one code as one. Notes tell a story, and keep their order."""
    alike: dict[str, list[Notice]] = {}
    for x in dict.fromkeys(notices):
        alike.setdefault(x.code if x.level == "warning" and x.code != UNCODED else x, []).append(x)
    return tuple(_as_one(*like) if len(like) > 1 else like[0] for like in alike.values())


def _as_one(first: Notice, *others: Notice) -> Notice:
    if all(x.brief for x in others):
        listed = "; ".join(x.brief for x in others[:_MOST_LISTED])
        among = ", among them" if len(others) > _MOST_LISTED else ""
        return first.reworded(f"{first} Likewise in {len(others):,} more{among}: {listed}.")
    # The sentences with which all end are the advice, which is given once.
    sentences = first.split(". ")
    endings = (". ".join(sentences[at:]) for at in range(1, len(sentences)))
    advice = next((x for x in endings if all(y.endswith(f" {x}") for y in others)), "")
    findings = [x.removesuffix(f" {advice}") for x in (first, *others)]
    return first.reworded(" ".join([*findings, advice]).strip())
