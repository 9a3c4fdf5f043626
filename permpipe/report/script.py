"""The page's scripts: the plotting library, and our own modules joined into one."""

import re
from functools import cache
from graphlib import TopologicalSorter
from importlib.metadata import version
from pathlib import Path

from markupsafe import Markup

from permpipe.cache import cache_root, load_entry, save_entry

TEMPLATES = Path(__file__).with_name("templates")
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async )?(?:function|class|const) (\w+))", re.MULTILINE)


def _vega() -> bytes:
    """vl-convert ships Vega's sources, and takes two seconds to join them."""
    root = cache_root()
    path = root and root / f"vega-{version('vl-convert-python')}"
    if path and (kept := load_entry(path)):
        return kept
    from vl_convert import javascript_bundle

    bundle: bytes = javascript_bundle("window.vegaEmbed = vegaEmbed;").encode()
    if path:
        save_entry(path, bundle)
    return bundle


@cache
def library() -> Markup:
    """With its licences, which every copy must carry."""
    licences = (TEMPLATES / "vega-licences.txt").read_text("utf-8")
    return Markup(f"/*\n{licences}*/\n(() => {{\n{_vega().decode()}\n}})();")


@cache
def script() -> Markup:
    """A file that is opened from disk can import nothing, so each module becomes a closure."""
    sources = {x.name: x.read_text("utf-8") for x in sorted((TEMPLATES / "scripts").glob("*.js"))}
    order = TopologicalSorter({name: _IMPORT.findall(text) for name, text in sources.items()})
    parts = []
    for name in order.static_order():
        exported = ", ".join(found for _, found in _EXPORT.findall(sources[name]))
        body = _EXPORT.sub(r"\1", _IMPORT.sub("", sources[name]))
        parts.append(f"const {{ {exported} }} = (() => {{\n{body}return {{ {exported} }};\n}})();")
    return Markup("\n".join(parts))
