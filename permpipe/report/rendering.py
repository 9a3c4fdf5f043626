"""The templates, which escape all that they are given."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(template: str, **content: Any) -> str:
    _environment().policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return _environment().get_template(template).render(**content)
