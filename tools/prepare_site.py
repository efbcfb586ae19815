"""Quarto's pre-render hook: finish the pages that nbdev-docs has staged in _proc.

The guide gets its pictures, and the notebooks of paper/ are brought in. On an API page, each exported cell
becomes its reference entries, followed by its source, folded.
"""

import ast
import json
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

from api_reference import reference
from result_tables import RESULTS, ROOT

SOURCES = ROOT / "nbs"
STAGED = ROOT / "_proc"
Cell = dict[str, Any]


def with_staged_pictures(text: str) -> str:
    """On the site, what comes from paper/ lies inside the root and not beside it."""
    return text.replace("../paper/results/", "results/").replace("../paper/", "paper/")


def folded(cell: Cell, summary: str) -> Cell:
    return cell | {"source": f'#| code-fold: true\n#| code-summary: "{summary}"\n{"".join(cell["source"])}'}


def only_imports(source: str) -> bool:
    statements = ast.parse(source).body
    return bool(statements) and all(isinstance(statement, ast.Import | ast.ImportFrom) for statement in statements)


def without_scripts(output: Cell) -> Cell:
    """An output whose HTML is Markdown's raw HTML. For any other, Quarto loads scripts from the network."""
    if "text/html" not in output.get("data", {}):
        return output
    block = "```{=html}\n" + "".join(output["data"]["text/html"]) + "\n```"
    return output | {"data": {"text/markdown": block.splitlines(keepends=True)}}


def in_lines(cell: Cell) -> Cell:
    """Quarto would drop the line breaks of a source that is one string."""
    return cell | {"source": "".join(cell["source"]).splitlines(keepends=True)}


def shown_cells(cell: Cell, exported: set[str]) -> list[Cell]:
    source = "".join(cell["source"])
    is_exported = cell.get("id") in exported
    if cell["cell_type"] != "code":
        return [cell | {"source": with_staged_pictures(source)}]
    if not source.strip():
        return []
    if exported and only_imports(source):
        return [folded(cell, "Imports" if is_exported else "Imports for the examples")]
    if not is_exported:
        return [cell | {"outputs": [without_scripts(output) for output in cell["outputs"]]}]
    entries = {"cell_type": "markdown", "metadata": {}, "source": reference(source)}
    return [entries, folded(cell, "Source")]


def prepare_notebook(page: Path) -> None:
    notebook = json.loads(page.read_text("utf-8"))
    if notebook["metadata"].get("prepared"):  # nbdev stages a notebook again only when it has changed
        return
    original = json.loads((SOURCES / page.relative_to(STAGED)).read_text("utf-8"))
    exported = {cell["id"] for cell in original["cells"] if "".join(cell["source"]).startswith("#| export")}
    notebook["cells"] = [in_lines(shown) for cell in notebook["cells"] for shown in shown_cells(cell, exported)]
    notebook["metadata"]["prepared"] = True
    page.write_text(json.dumps(notebook), "utf-8")


def stage_paper(page: Path) -> None:
    """A notebook of paper/. A study stores no outputs, since its tables are in its text, so its code is folded."""
    notebook = json.loads(page.read_text("utf-8"))
    cells = [shown for cell in notebook["cells"] for shown in shown_cells(cell, set())]
    if not any(cell.get("outputs") for cell in cells):
        cells = [folded(cell, "Code") if cell["cell_type"] == "code" else cell for cell in cells]
    for cell in cells:
        cell["source"] = "".join(cell["source"]).replace("](../nbs/", "](../").replace("](results/", "](../results/")
    notebook["cells"] = [in_lines(cell) for cell in cells]
    notebook["metadata"]["prepared"] = True
    (STAGED / "paper").mkdir(exist_ok=True)
    (STAGED / "paper" / page.name).write_text(json.dumps(notebook), "utf-8")


def main() -> None:
    for page in (ROOT / "paper").glob("*.ipynb"):
        stage_paper(page)
    shutil.copytree(RESULTS, STAGED / "results", dirs_exist_ok=True)
    # Without a font made for mathematics, browsers draw roots and brackets that do not stretch.
    shutil.copy(str(files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf"), STAGED)
    for page in (SOURCES / "guide").glob("*.md"):
        (STAGED / "guide" / page.name).write_text(with_staged_pictures(page.read_text("utf-8")), "utf-8")
    for page in STAGED.rglob("*.ipynb"):
        prepare_notebook(page)


if __name__ == "__main__":
    main()
