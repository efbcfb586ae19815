"""Write the tables of paper/results out in the guide and in the studies, so that none is copied by hand.

A table follows a line such as `<!-- table: benchmark_sphere sky gain_db n_gal=10,30 -->`, which names the file, its
columns (by default all), and any values that its rows must have.
"""

import csv
import json
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "paper" / "results"
HEADINGS = yaml.safe_load((ROOT / "tools" / "headings.yaml").read_text("utf-8"))
_TABLE = re.compile(r"^(<!-- table: (\w+)(.*) -->)(?:\n(?:\n\|.*)+)?", re.M)


def result_table(file_name: str, words: list[str]) -> str:
    """Markdown for some columns and rows of one file."""
    with (RESULTS / file_name).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = [word for word in words if "=" not in word] or list(rows[0])
    headings = HEADINGS["all"] | HEADINGS.get(file_name, {})
    if missing := [name for name in names if name not in rows[0]]:
        raise SystemExit(f"{file_name} has no column {', '.join(missing)}: run its notebook again")
    if missing := [name for name in names if name not in headings]:
        raise SystemExit(f"{file_name}: add a heading in words for {', '.join(missing)} to tools/headings.yaml")
    for name, values in (word.split("=") for word in words if "=" in word):
        rows = [row for row in rows if row[name] in values.split(",")]

    lines = [[headings[name] for name in names], ["---"] * len(names)]
    # In CSV, an apostrophe guards text that a spreadsheet would take for a formula.
    lines += [[HEADINGS["values"].get(row[name], row[name].removeprefix("'")) for name in names] for row in rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return re.sub(r"(?<= )--\w[\w-]*", r"`\g<0>`", table)  # or a flag would be set with a dash


def with_tables(text: str) -> str:
    """Some Markdown, with each of its tables as the results now are."""
    return _TABLE.sub(lambda found: f"{found[1]}\n\n{result_table(f'{found[2]}.csv', found[3].split())}", text)


def refresh(page: Path) -> None:
    text = page.read_text("utf-8")
    if page.suffix == ".md":
        page.write_text(with_tables(text), "utf-8")
        return
    notebook = json.loads(text)
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            cell["source"] = with_tables("".join(cell["source"])).splitlines(keepends=True)
    page.write_text(json.dumps(notebook, sort_keys=True, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    for path in [*(ROOT / "nbs" / "guide").glob("*.md"), *(ROOT / "paper").glob("*.ipynb")]:
        refresh(path)
