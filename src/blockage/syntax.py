"""A hash of a source file's syntax tree, and a list of what the file imports.

The hash does not depend on comments, docstrings, formatting, the order of imports or the
annotations of functions. Nor does it depend on the version of Python, as `ast.dump` does.
"""

import ast
import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

_IGNORED_FIELDS = {"ctx", "kind", "type_comment", "type_ignores", "returns"}


class Meaning(NamedTuple):
    tree_hash: str
    # Dotted names within the package: "blockage.x.y" for `from blockage.x import y`.
    imports: list[str]
    # Those that serve only in annotations and `isinstance`, so that none of their code runs.
    type_imports: list[str]


def meaning_of(source: bytes, package: str) -> Meaning:
    """`package` is the one that the file's relative imports start from."""
    tree = ast.parse(source)
    nodes = list(ast.walk(tree))
    bindings = sorted({binding for node in nodes for binding in _bindings(node, package)})
    uses = Counter(node.id for node in nodes if isinstance(node, ast.Name))
    type_uses = Counter(name for node in nodes for name in _names_of_types(node))
    ours = [(target, name) for target, name in bindings if target.startswith("blockage.")]
    types = {target for target, name in ours if 0 < uses[name] == type_uses[name]}
    # A module that is named in a string counts as imported, since importlib may load it.
    texts = (node.value for node in nodes if isinstance(node, ast.Constant))
    named = {text for text in texts if isinstance(text, str) and _is_our_module_name(text)}
    tree_hash = hashlib.sha256(ascii([bindings, _plain(tree)]).encode()).hexdigest()[:16]
    return Meaning(tree_hash, sorted({target for target, _ in ours} - types | named), sorted(types))


def _is_our_module_name(text: str) -> bool:
    return text.startswith("blockage.") and all(map(str.isidentifier, text.split(".")))


def _bindings(node: ast.AST, package: str) -> Iterator[tuple[str, str]]:
    """What an import statement brings in, and under which name."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, alias.asname or alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        start = [package.rsplit(".", node.level - 1)[0]] if node.level else []
        parent = ".".join([*start, node.module] if node.module else start)
        yield from ((f"{parent}.{alias.name}", alias.asname or alias.name) for alias in node.names)


def _names_of_types(node: ast.AST) -> list[str]:
    types = getattr(node, "annotation", None) or getattr(node, "returns", None)
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
        types = node.args[-1]
    return [part.id for part in ast.walk(types) if isinstance(part, ast.Name)] if types else []


def _does_nothing(node: object) -> bool:
    """Whether a statement is left out of the tree. Imports are, as they are hashed apart."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    return isinstance(node, ast.Pass | ast.Import | ast.ImportFrom)


def _plain(node: object) -> object:
    """The tree as lists. Empty fields are left out, since new versions of Python add some."""
    if isinstance(node, list):
        return [_plain(part) for part in node if not _does_nothing(part)]
    if not isinstance(node, ast.AST):
        return node
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.arg):
        return node.arg
    if isinstance(node, ast.JoinedStr):
        return _plain_template(node)
    if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
        return _plain(node.orelse)
    names = sorted(set(node._fields) - _IGNORED_FIELDS)
    fields = ((name, _plain(getattr(node, name, None))) for name in names)
    return [type(node).__name__, *(field for field in fields if field[1] not in (None, []))]


def _plain_template(node: ast.expr | None) -> list[object]:
    """An f-string a character at a time, since versions of Python split its text differently."""
    if isinstance(node, ast.JoinedStr):
        return [piece for part in node.values for piece in _plain_template(part)]
    if isinstance(node, ast.FormattedValue):
        return [[_plain(node.value), node.conversion, _plain_template(node.format_spec)]]
    return list(str(node.value)) if isinstance(node, ast.Constant) else []
