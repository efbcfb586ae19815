"""Reference entries for the API pages, from the source text of an exported cell.

nbdev's `show_doc` works on live objects, so it spells type aliases out in full and leaves methods off the page.
"""

import ast
import re
import textwrap
from collections.abc import Iterator

_Row = tuple[ast.AST, str, ast.expr | None, ast.expr | None]


def _sections(node: ast.FunctionDef | ast.ClassDef) -> dict[str, str]:
    """A docstring's summary, under "", and its sections, under their headings."""
    summary, *rest = re.split(r"(?m)^(Args|Attributes|Returns|Example):\n", ast.get_docstring(node) or "")
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return {"": summary.strip(), **dict(zip(rest[::2], bodies, strict=True))}


def _parameter_table(rows: list[_Row], lines: list[str], described: str = "") -> str:
    """Parameters with their meanings, from the docstring or a trailing comment; nothing if none has one."""

    def code(node: ast.expr | None) -> str:
        return "" if node is None else f"`{ast.unparse(node)}`"

    meanings = {name: " ".join(text.split()) for name, text in re.findall(r"(?ms)^(\S+): (.*?)(?=^\S|\Z)", described)}
    cells = [
        [f"`{name}`", code(kind), code(default), meanings.pop(name, lines[node.lineno - 1].partition("  # ")[2])]
        for node, name, kind, default in rows
    ]
    cells += [[f"`{name}`", "", "", text] for name, text in meanings.items()]
    if not any(row[-1] for row in cells):
        return ""
    widths = ["---", "---", "--", "------"]  # pandoc shares out the page by these
    table = [["Name", "Type", "Default", "Meaning"], widths, *cells]
    return "\n".join("| " + " | ".join(map(_escaped, row)) + " |" for row in table)


def _escaped(cell: str) -> str:
    """A bar would end the cell, except inside code, where pandoc would show the backslash."""
    return re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", cell)


def _ending(sections: dict[str, str]) -> Iterator[str]:
    if "Returns" in sections:
        yield f"**Returns.** {sections['Returns']}"
    if "Example" in sections:
        yield "```python\n" + re.sub(r"(?m)^(>>>|\.\.\.) ", "", sections["Example"]) + "\n```"


def _parameters(function: ast.FunctionDef) -> list[_Row]:
    arguments = function.args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    pairs = zip(arguments.args + arguments.kwonlyargs, defaults, strict=True)
    return [
        (argument, argument.arg, argument.annotation, default)
        for argument, default in pairs
        if argument.arg not in ("self", "cls")
    ]


def _call(function: ast.FunctionDef, name: str) -> str:
    if any("property" in ast.unparse(decorator) for decorator in function.decorator_list):
        return name
    names = [argument.arg for argument in function.args.args if argument.arg not in ("self", "cls")]
    names += ["*", *(argument.arg for argument in function.args.kwonlyargs)] if function.args.kwonlyargs else []
    names += [f"**{function.args.kwarg.arg}"] if function.args.kwarg else []
    return f"{name}({', '.join(names)})"


def _function(function: ast.FunctionDef, name: str, lines: list[str]) -> Iterator[str]:
    returns = f" → `{ast.unparse(function.returns)}`" if function.returns else ""
    sections = _sections(function)
    yield f"`{_call(function, name)}`{returns}\\\n{sections['']}"
    yield _parameter_table(_parameters(function), lines, sections.get("Args", ""))
    yield from _ending(sections)


def _class(definition: ast.ClassDef, lines: list[str]) -> Iterator[str]:
    sections = _sections(definition)
    yield sections[""]
    fields = [node for node in definition.body if isinstance(node, ast.AnnAssign)]
    rows: list[_Row] = [(node, ast.unparse(node.target), node.annotation, node.value) for node in fields]
    yield _parameter_table(rows, lines, sections.get("Attributes", ""))
    yield from _ending(sections)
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
            parts += [f"## `{node.name}`", *body]
    return "\n\n".join(part for part in parts if part)
