"""Which code made a result: the commit, and a digest of each file of its protocol and models."""

import ast
import hashlib
import subprocess
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from olf_nest.resources import resource

_PACKAGE = Path(__file__).parents[1]
# What decides a result, given a correct engine and correct readers.
_FOLLOWED = ("studies", "circuits", "stimuli", "anatomy", "theory", "analysis", "seeds.py")
_DRAWING = ("figures", "plots")


class _Source(NamedTuple):
    digest: str
    imports: frozenset[str]
    strings: frozenset[str]


def commit() -> str:
    """That of a checkout, with "+" if its code has been edited since; "" for any other install."""

    def git(*arguments: str) -> str:
        command = "git", "--no-optional-locks", "-C", str(_PACKAGE.parent), *arguments
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    if not (_PACKAGE.parent / ".git").exists():
        return ""
    try:
        edited = git("status", "--porcelain", "olf_nest", "nestml_models", "experiments")
        return git("rev-parse", "--short=7", "HEAD") + "+" * bool(edited)
    except (OSError, subprocess.CalledProcessError):
        return ""


def file_digests(module: str, package: Path = _PACKAGE) -> dict[str, str]:
    """Of the module, what it imports at any depth, and the NESTML models that those name.

    Comments, docstrings, layout and drawing do not count.
    """
    digests: dict[str, str] = {}
    strings: set[str] = set()
    waiting, seen = {module}, set()
    while waiting:
        seen.add(name := waiting.pop())
        if (path := _file(name, package)) is None:
            continue
        source = _parse(path.read_text(encoding="utf-8"))
        waiting |= source.imports - seen
        if path.suffix == ".py":
            digests[path.relative_to(package).as_posix()] = source.digest
            strings |= source.strings
    for path in resource("nestml_models").glob("*.nestml"):
        if path.stem in strings:
            lines = (line.partition("#")[0] for line in path.read_text("utf-8").splitlines())
            digests[path.name] = _digest(repr([line.rstrip() for line in lines if line.strip()]))
    return dict(sorted(digests.items()))


def changed_files(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return sorted(name for name in {*then, *now} if then.get(name) != now.get(name))


def _file(module: str, package: Path) -> Path | None:
    top, *parts = module.split(".")
    if top != package.name or module.endswith(_DRAWING):
        return None
    if not parts:  # the package's front lists its names in a stub
        return package / "__init__.pyi"
    base = package.joinpath(*parts)
    for path in (base.with_suffix(".py"), base / "__init__.py"):
        if path.is_file() and path.relative_to(package).parts[0] in _FOLLOWED:
            return path
    return None


@cache
def _parse(text: str) -> _Source:
    tree, imports, strings = ast.parse(text), set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            origin = f"{_PACKAGE.name}.{node.module}" if node.level else str(node.module)
            imports |= {origin, *(f"{origin}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            strings.add(node.value)
    return _Source(_digest(" ".join(_tokens(tree))), frozenset(imports), frozenset(strings))


def _tokens(node: object) -> Iterator[str]:
    """Unlike `ast.dump`, the same in every version of Python, since empty fields are left out."""
    if isinstance(node, list):
        for item in node:
            yield from _tokens(item)
    elif not isinstance(node, ast.AST):
        yield ascii(node)
    elif not _ignored(node):
        yield f"{type(node).__name__}("
        for name, value in ast.iter_fields(node):
            if value is not None and (inner := list(_tokens(value))):
                yield from (name, *inner)
        yield ")"


def _ignored(node: ast.AST) -> bool:
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return docstring or (isinstance(node, ast.FunctionDef) and node.name in _DRAWING)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
