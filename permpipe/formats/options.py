"""The config keys that override what the readers guess."""

import codecs
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
Mark = Literal[".", ","]  # the decimal mark


class ReadOptions(BaseModel):
    """How a table is saved. What is left out is detected."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True
    )

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Mark | None = None
    sheet: str | None = None  # of a workbook: its name, or its position from 1
    header: bool | None = None
    skip: int | None = Field(default=None, ge=0)  # the lines above the header
    footer: int | None = Field(default=None, ge=0)  # the lines below the table
    comment: str = "#"  # empty for none
    missing: tuple[str, ...] | None = None  # instead of the usual spellings

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                b"a".decode(name, "ignore")
                return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError("is not an encoding; examples are utf-8, cp1252, shift_jis") from None
        return None

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = {**DELIMITERS, "\\t": "\t"}.get(text.lower(), text)
        if len(text) != 1 or not text.isascii() or text in '"\r\n':
            raise ValueError(f"must be one character, or one of {', '.join(DELIMITERS)}")
        return text

    @field_validator("decimal", mode="before")
    @classmethod
    def _named_mark(cls, mark: Any) -> Any:
        return {"point": ".", "comma": ","}.get(str(mark), mark)

    @field_validator("comment", mode="before")
    @classmethod
    def _no_comment(cls, mark: Any) -> Any:
        return "" if str(mark).lower() in {"none", "false"} else mark

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_more(cls, spellings: Any) -> Any:
        return spellings if isinstance(spellings, list | tuple | None) else [spellings]
