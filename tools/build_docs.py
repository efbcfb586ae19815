"""Build the documentation site in _docs, and fail on a broken link.

nbdev processes the notebooks and smalldocs renders them. Equations become MathML, so pages need no network.
"""

import ast
import csv
import html
import json
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from api_reference import reference
from latex2mathml.converter import convert
from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "paper" / "results"
NUMBER = r"\d\d[a-z]?_"
# The folders of nbs/api, from the bottom layer up, as import-linter holds them.
LAYERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"][::-1]


def result_table(match: re.Match[str]) -> str:
    """A table of paper/results, so that each measured figure is stored once."""
    with (RESULTS / match["file"]).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = match["columns"].split() or list(rows[0])
    headings = yaml.safe_load((ROOT / "tools" / "headings.yaml").read_text("utf-8"))
    own = headings["all"] | headings.get(match["file"], {})
    if missing := [name for name in names if name not in own]:
        sys.exit(f"{match['file']}: add a heading in words for {', '.join(missing)} to tools/headings.yaml")
    lines = [[own[name] for name in names], ["---"] * len(names)]
    # In CSV, an apostrophe guards text that a spreadsheet would take for a formula.
    lines += [[headings["values"].get(row[name], row[name].removeprefix("'")) for name in names] for row in rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return re.sub(r"(?<= )--\w+", r"`\g<0>`", table)  # or a flag would be set with a dash


def prepare_page(text: str) -> str:
    text = re.sub(
        r"^\[Table\]\(\.\./\.\./paper/results/(?P<file>\S+\.csv) ?\"?(?P<columns>[^\")]*)\"?\)$",
        result_table,
        text,
        flags=re.M,
    )
    return re.sub(NUMBER + r"(\w+\.ipynb)", r"\1", text).replace("../paper/results/", "results/")


def folded(cell: dict[str, Any], summary: str) -> dict[str, Any]:
    return cell | {"source": f'#| code-fold: true\n#| code-summary: "{summary}"\n{"".join(cell["source"])}'}


def only_imports(source: str) -> bool:
    statements = ast.parse(source).body
    return bool(statements) and all(isinstance(one, ast.Import | ast.ImportFrom) for one in statements)


def prepare_cell(cell: dict[str, Any], exported: set[str]) -> list[dict[str, Any]]:
    """An exported cell becomes its reference entries, followed by its source, folded."""
    source = re.sub(r"\A#\| ?export.*\n", "", "".join(cell["source"]))
    if exported and cell["cell_type"] == "code" and only_imports(source):
        return [folded(cell, "Imports" if cell.get("id") in exported else "Imports for the examples")]
    if cell.get("id") not in exported:
        return [cell | {"source": prepare_page(re.sub(r"^output-file:.*\n", "", source, flags=re.M))}]
    entries = {"cell_type": "markdown", "metadata": {}, "source": reference(source)}
    return [entries, folded(cell, "Source")]


def prepare(staged: Path) -> None:
    """smalldocs names pages after their files, so the numbers that order the notebooks are removed."""
    shutil.copytree(RESULTS, staged / "results")
    for page in staged.rglob("*.md"):
        page.write_text(prepare_page(page.read_text("utf-8")), "utf-8")
    for page in list(staged.rglob("*.ipynb")):
        notebook = json.loads(page.read_text("utf-8"))
        original = json.loads((ROOT / "nbs" / page.relative_to(staged)).read_text("utf-8"))
        exported = {cell["id"] for cell in original["cells"] if "".join(cell["source"]).startswith("#| export")}
        notebook["cells"] = [shown for cell in notebook["cells"] for shown in prepare_cell(cell, exported)]
        page.unlink()
        page.with_name(re.sub(f"^{NUMBER}", "", page.name)).write_text(json.dumps(notebook), "utf-8")


def write_sidebar(staged: Path) -> None:
    def pages(pattern: str) -> list[str]:
        return [re.sub(NUMBER, "", str(page.relative_to(staged))) for page in sorted(staged.glob(pattern))]

    layers = [{"section": name.title(), "contents": pages(f"api/{name}/*.ipynb")} for name in LAYERS]
    settings = yaml.safe_load((staged / "_quarto.yml").read_text())
    settings["website"]["sidebar"]["contents"] = [
        "index.ipynb",
        {"section": "Tutorials", "contents": pages("tutorials/*.ipynb")},
        {"section": "Guide", "contents": pages("guide/*.md")},
        {"section": "API", "contents": [*pages("api/*.ipynb"), *layers]},
    ]
    (staged / "_quarto.yml").write_text(yaml.safe_dump(settings))


def typeset(page: Path) -> None:
    def mathml(match: re.Match[str]) -> str:
        return convert(html.unescape(match["tex"]), display="block" if match["kind"] == "display" else "inline")

    text = page.read_text("utf-8")
    text = re.sub(
        r'<(span|div) class="math (?P<kind>inline|display)">\s*\\[(\[](?P<tex>.*?)\\[)\]]\s*</\1>',
        mathml,
        text,
        flags=re.S,
    )
    text = re.sub(r"<link[^>]*katex[^>]*>|<script[^>]*katex[^>]*></script>", "", text)
    if failure := re.search(r'class="math .*|<m[io][^>]*>\\\w*', text):
        sys.exit(f"{page}: an equation was not typeset, at {failure[0][:80]}")
    page.write_text(text, "utf-8")


def work_offline(site: Path) -> None:
    for page in site.rglob("*.html"):
        typeset(page)
    # Without a font made for mathematics, browsers draw roots and brackets that do not stretch.
    shutil.copy(str(files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf"), site)
    for sheet in site.rglob("*.css"):
        sheet.write_text(re.sub(r"@import url\(https?://[^)]*\);", "", sheet.read_text("utf-8")), "utf-8")


def main() -> None:
    staged, site = ROOT / "_proc", ROOT / "_docs"
    for folder in (staged, site):
        shutil.rmtree(folder, ignore_errors=True)
    proc_nbs(path=str(ROOT / "nbs"))
    write_sidebar(staged)
    prepare(staged)
    for action in ("check", "render"):
        subprocess.run([Path(sys.executable).with_name("smalldocs"), action, staged], check=True)
    shutil.move(staged / "_site", site)
    work_offline(site)
    print("Built _docs. Browse it with: python3 -m http.server --bind 127.0.0.1 --directory _docs")


if __name__ == "__main__":
    main()
