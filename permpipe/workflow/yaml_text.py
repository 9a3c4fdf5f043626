"""YAML read so that every scalar stays as typed: `01005` is no octal number, `yes` no boolean."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from permpipe.errors import InputError
from permpipe.formats.text import read_text

Place = tuple[str | int, ...]
MAX_BYTES = 2**22
MAX_DEPTH = 20
MAX_VALUES = 500_000  # counted after aliases are expanded
_SPACES = "\xa0\u2002\u2003\u2007\u2009\u202f\u3000"
_ODD_SPACE = re.compile(rf"^ *+(?:-|[\w-]++:)?[{_SPACES}](?=[ {_SPACES}]*+\S)", re.MULTILINE)
_CURLY = re.compile(r"[“„‘].*[”“’]")


class _Loader(yaml.SafeLoader):
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            problem = f"it is nested more than {MAX_DEPTH} levels deep"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def _has_too_many_values(text: str) -> bool:
    """By the parser in C, which is thirty times as quick. The reader words other faults."""
    values, in_mapping = 0.0, [False]
    with suppress(yaml.YAMLError):
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            if isinstance(event, yaml.NodeEvent):
                values += 0.5 if in_mapping[-1] else 1  # every other one is a key
            if isinstance(event, yaml.CollectionStartEvent):
                in_mapping.append(isinstance(event, yaml.MappingStartEvent))
            elif isinstance(event, yaml.CollectionEndEvent):
                in_mapping.pop()
            if values > MAX_VALUES or len(in_mapping) > MAX_DEPTH + 1:
                break
    return values > MAX_VALUES


def read_yaml(path: Path) -> tuple[Any, dict[Place, int]]:
    """The tree, and the line of each key in it."""
    return _parsed(read_text(path, MAX_BYTES), path)


def own_section(path: Path, key: str) -> Any:
    """The value of a top-level key, also where another part of the file is no valid YAML."""
    try:
        return read_yaml(path)[0][key]
    except InputError:
        lines = re.findall(rf"^{key}:.*(?:\n[ \t].*)*", read_text(path, MAX_BYTES), re.MULTILINE)
        return _parsed("".join(lines[:1]), path)[0][key]


def _parsed(text: str, path: Path) -> tuple[Any, dict[Place, int]]:
    if odd := _ODD_SPACE.search(text):
        raise InputError(
            f"{path}, line {text.count(chr(10), 0, odd.end()) + 1}: this line is indented or "
            "spaced with non-breaking spaces, as text pasted from a web page often is. Replace "
            "them with plain spaces."
        )
    if len(text) > MAX_VALUES and _has_too_many_values(text):
        raise InputError(
            f"{path} has more than {MAX_VALUES:,} values, which is permpipe's limit. Put long "
            "`sets` in a GMT file, and choose `features` by a pattern."
        )
    try:
        root = yaml.compose(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: this is not valid YAML "
            f"({problem}). Indent with spaces, not tabs, and quote text that holds `: `, `#` or "
            "`{`, or that begins with `*`."
        ) from None
    lines: dict[Place, int] = {}
    values = 0

    def convert(node: Any, place: Place) -> Any:
        nonlocal values
        values += 1
        if len(place) > MAX_DEPTH or values > MAX_VALUES:
            raise InputError(
                f"{path}: its aliases expand past the limit of {MAX_VALUES:,} values or "
                f"{MAX_DEPTH} levels. Write the settings out."
            )
        if isinstance(node, yaml.ScalarNode):
            if node.style is None and _CURLY.fullmatch(node.value):
                raise InputError(
                    f"{path}, line {node.start_mark.line + 1}: {node.value[:60]} has curly quotes. "
                    "Replace them with straight ones; if they are part of the text, put straight "
                    "ones around them."
                )
            return None if node.tag.endswith(":null") else node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, (*place, i)) for i, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            at = f"{path}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{at}: a key must be plain text. Quote it.")
            if key.tag.endswith(":merge"):
                parts = convert(value, (*place, "<<"))
                for part in parts if isinstance(parts, list) else [parts]:
                    if not isinstance(part, dict):
                        raise InputError(f"{at}: `<<` must name an anchor that holds keys.")
                    merged = part | merged
                continue
            name = key.value.strip()
            if name in own:
                raise InputError(f"{at}: the key `{name}` is given twice. Rename or remove one.")
            lines[(*place, name)] = key.start_mark.line + 1
            own[name] = convert(value, (*place, name))
        return merged | own

    return (None if root is None else convert(root, ())), lines


def retyped(actual: Any, typed: Any, text: Any) -> Any:
    """`actual`, a config that Snakemake parsed and the user may have overridden, with the file's
    own `text` wherever it still equals `typed`, the plain parse of that file."""
    if actual == typed:
        return text
    if not all(isinstance(tree, dict) for tree in (actual, typed, text)):
        return actual
    return {key: retyped(value, typed.get(key), text.get(key)) for key, value in actual.items()}
