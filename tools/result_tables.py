"""The guide's tables, from the files of paper/results, so that each measured figure is stored once."""

import csv
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "paper" / "results"
HEADINGS = yaml.safe_load((ROOT / "tools" / "headings.yaml").read_text("utf-8"))
_TABLE_LINK = re.compile(r'^\[Table\]\(\.\./\.\./paper/results/(\S+\.csv) ?"?([^")]*)"?\)$', re.M)


def result_table(file_name: str, columns: list[str]) -> str:
    """Markdown for some columns of one file, or for all of them."""
    with (RESULTS / file_name).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = columns or list(rows[0])
    headings = HEADINGS["all"] | HEADINGS.get(file_name, {})
    if missing := [name for name in names if name not in rows[0]]:
        raise SystemExit(f"{file_name} has no column {', '.join(missing)}: run its notebook again")
    if missing := [name for name in names if name not in headings]:
        raise SystemExit(f"{file_name}: add a heading in words for {', '.join(missing)} to tools/headings.yaml")

    lines = [[headings[name] for name in names], ["---"] * len(names)]
    # In CSV, an apostrophe guards text that a spreadsheet would take for a formula.
    lines += [[HEADINGS["values"].get(row[name], row[name].removeprefix("'")) for name in names] for row in rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return re.sub(r"(?<= )--\w+", r"`\g<0>`", table)  # or a flag would be set with a dash


def with_tables(page: str) -> str:
    """A page of the guide, with each line of the form [Table](file.csv "columns") filled in."""
    return _TABLE_LINK.sub(lambda link: result_table(link[1], link[2].split()), page)
