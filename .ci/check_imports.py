"""Enforce the layering: each folder imports only those below it."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

MAY_IMPORT = {
    "planner": {"planner"},
    "drivers": {"drivers"},
    "daemon": {"daemon", "planner", "drivers", "etc"},
    "tools": {"tools", "daemon", "planner", "drivers", "etc", "systemd"},
}
BANNED = {
    "planner": {"asyncio", "socket", "uvloop", "websockets", "zeroconf"},
    "daemon": {"click", "cryptography", "pickle", "rich"},
}


def imports(file: Path) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def is_allowed(folder: str, name: str) -> bool:
    top, *rest = name.split(".")
    if top == "marie9":
        return bool(rest) and rest[0] in MAY_IMPORT[folder]
    # A relative import, whose top is empty, could reach any folder unseen.
    return bool(top) and top not in BANNED.get(folder, ())


def breaches(root: Path) -> list[str]:
    return [
        f"{file.relative_to(root)}:{line}: {folder} may not import {name}"
        for folder in MAY_IMPORT
        for file in sorted((root / folder).rglob("*.py"))
        for line, name in imports(file)
        if not is_allowed(folder, name)
    ]


if __name__ == "__main__":
    sys.exit("\n".join(breaches(Path.cwd())) or 0)
