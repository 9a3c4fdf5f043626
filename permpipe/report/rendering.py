"""The templates, which escape all that they are given."""

import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from permpipe.figures.style import COLOURS, GREY


def _prose(text: str) -> Markup:
    """Messages put the config's keys in backticks."""
    parts = re.split(r"`([^`]+)`", text)
    return Markup().join(
        Markup("<code>{}</code>").format(x) if i % 2 else x for i, x in enumerate(parts)
    )


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters["prose"] = _prose
_ENVIRONMENT.globals["palette"] = {"colours": COLOURS, "grey": GREY}
_ENVIRONMENT.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}


def render(template: str, **content: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(**content)
