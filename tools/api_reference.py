"""Reference entries for the API pages, from the source text of an exported cell.

nbdev's `show_doc` works on live objects, so it spells type aliases out in full and leaves methods off the page.
"""

import ast
from collections.abc import Iterator


def _parameter_table(rows: list[tuple[ast.AST, str, ast.expr | None, ast.expr | None]], lines: list[str]) -> str:
    """Parameters with their trailing comments; nothing if none has one."""

    def code(node: ast.expr | None) -> str:
        return "" if node is None else f"`{ast.unparse(node)}`"

    cells = [
        [f"`{name}`", code(kind), code(default), lines[node.lineno - 1].partition("  # ")[2]]
        for node, name, kind, default in rows
    ]
    if not any(row[-1] for row in cells):
        return ""
    table = [["Name", "Type", "Default", "Meaning"], ["---"] * 4, *cells]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in table)


def _parameters(function: ast.FunctionDef) -> list[tuple[ast.AST, str, ast.expr | None, ast.expr | None]]:
    arguments = function.args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    pairs = zip(arguments.args + arguments.kwonlyargs, defaults, strict=True)
    return [(one, one.arg, one.annotation, default) for one, default in pairs if one.arg not in ("self", "cls")]


def _call(function: ast.FunctionDef, name: str) -> str:
    if any("property" in ast.unparse(decorator) for decorator in function.decorator_list):
        return name
    names = [one.arg for one in function.args.args if one.arg not in ("self", "cls")]
    names += ["*", *(one.arg for one in function.args.kwonlyargs)] if function.args.kwonlyargs else []
    names += [f"**{function.args.kwarg.arg}"] if function.args.kwarg else []
    return f"{name}({', '.join(names)})"


def _function(function: ast.FunctionDef, name: str, lines: list[str]) -> Iterator[str]:
    returns = f" → `{ast.unparse(function.returns)}`" if function.returns else ""
    yield f"`{_call(function, name)}`{returns}\\\n{ast.get_docstring(function) or ''}"
    yield _parameter_table(_parameters(function), lines)


def _class(definition: ast.ClassDef, lines: list[str]) -> Iterator[str]:
    yield ast.get_docstring(definition) or ""
    fields = [node for node in definition.body if isinstance(node, ast.AnnAssign)]
    yield _parameter_table([(node, ast.unparse(node.target), node.annotation, node.value) for node in fields], lines)
    for node in definition.body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            yield _parameter_table(_parameters(node), lines)
        elif isinstance(node, ast.FunctionDef) and not node.name.startswith("_") and ast.get_docstring(node):
            yield from _function(node, f".{node.name}", lines)


def reference(source: str) -> str:
    """Markdown for the public functions and classes that a cell defines."""
    parts, lines = [], source.splitlines()
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            body = _class(node, lines) if isinstance(node, ast.ClassDef) else _function(node, node.name, lines)
            parts += [f"### {node.name}", *body]
    return "\n\n".join(part for part in parts if part)
