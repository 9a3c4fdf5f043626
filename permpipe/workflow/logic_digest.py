"""Digests of only the code that can change a number, by which finished shards are kept.

Comments, docstrings, annotations and the wording of messages are left out, and so are functions
that the caller knows to run later, with what only they use. Whatever is in doubt stays in.
"""

import ast
import hashlib
import json
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from permpipe import __version__
from permpipe.cache import cache_root, load_entry, save_entry
from permpipe.code_digest import home_of, is_ours, source, with_imports
from permpipe.workflow.files import Digests, digest_of

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def _is_sentence(node: ast.AST) -> bool:
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    texts = [x.value for x in parts if isinstance(x, ast.Constant) and isinstance(x.value, str)]
    return bool(texts) and texts[-1].endswith(".") and " " in "".join(texts)


class _WithoutWording(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> Any:
        if _is_sentence(node):
            return ast.Constant("a sentence")
        if isinstance(node, ast.Raise):
            return ast.Raise()
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
            return None
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            return None
        if isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, _FUNCTIONS):
            node.returns = None
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "add_reason":
            del node.args[2:]
        return self.generic_visit(node)


def _names_in(tree: ast.AST) -> set[str]:
    nodes = (x for x in ast.walk(tree) if isinstance(x, ast.Name | ast.Attribute))
    return {node.id if isinstance(node, ast.Name) else node.attr for node in nodes}


@cache  # a process reads each source once, and may plan for many folders
def logic_of(module: str, later: frozenset[str]) -> tuple[str, list[str]]:
    """A digest of the module's logic, and the modules of the package that this logic uses."""
    tree = _WithoutWording().visit(ast.parse(source(module) or b""))
    # Another package's functions may have these names by chance.
    used_at_first, dropped = _names_in(tree), set(later if is_ours(module) else ())
    while dropped:
        for scope in [tree, *(x for x in tree.body if isinstance(x, ast.ClassDef))]:
            scope.body = [
                x for x in scope.body if not (isinstance(x, _FUNCTIONS) and x.name in dropped)
            ]
        unused, used_at_first = used_at_first - (used := _names_in(tree)), used
        dropped = {name for name in unused if name.startswith("_")}
    homes, used = set(), _names_in(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and is_ours(home := node.module or ""):
            # `import x as x` passes a name on to other modules.
            node.names = [x for x in node.names if x.asname or x.name in used]
            homes |= {home_of(home, x.name) for x in node.names}
    tree.body = [x for x in tree.body if not (isinstance(x, ast.ImportFrom) and not x.names)]
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest(), sorted(homes)


def _cached(module: str, later: frozenset[str], stamp: str) -> Any:
    """`logic_of`, through the user's cache, so that a new folder of results need not parse."""
    if (root := cache_root()) is None:
        return logic_of(module, later)
    path = root / "logic" / digest_of([module, sorted(later), stamp, sys.version, __version__])
    if (kept := load_entry(path)) is not None:
        return json.loads(kept)
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
    save_entry(path, json.dumps(found := logic_of(module, later)).encode())
    return found


class LogicDigests:
    """Parsing every module takes a while, so the results are kept beside the files' digests."""

    def __init__(self, digests: Digests) -> None:
        self._digests = digests
        self._known: dict[Any, str] = {}

    def __call__(self, *modules: str, without: tuple[str, ...], later: frozenset[str]) -> str:
        def logic(module: str) -> Any:
            stamp = hashlib.sha256((source(module) or b"") + (source(__name__) or b"")).hexdigest()
            name = " ".join([module, *sorted(later)])
            return self._digests.remembered(name, stamp, lambda: _cached(module, later, stamp))

        if (key := (modules, without, later)) not in self._known:
            used = with_imports(modules, without, lambda module: logic(module)[1])
            self._known[key] = digest_of({module: logic(module)[0] for module in used})
        return self._known[key]
