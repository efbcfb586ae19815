"""Fail on a broken link, heading or table in the sources of the docs. It needs no Quarto."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from result_tables import ROOT, with_tables


def prose_of(page: Path) -> str:
    """A page's Markdown, without its blocks of code."""
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    return re.sub(r"(?ms)^```.*?^```", "", text)


def anchors_of(page: Path) -> set[str]:
    """The names that Pandoc and GitHub give to its headings."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose_of(page))
    return {re.sub(r"[^\w\s-]", "", heading).strip().lower().replace(" ", "-") for heading in headings}


def broken_links(page: Path) -> Iterator[str]:
    """The targets of a page's links that do not exist."""
    text = re.sub(r"`[^`]*`|\$\$.*?\$\$|\$[^$]*\$", "", prose_of(page), flags=re.S)
    for target in re.findall(r"\]\((?!https?:)([^\s)]+)", text):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        if not linked.exists() or (anchor and anchor not in anchors_of(linked)):
            yield target


def main() -> None:
    sources = [*(ROOT / "nbs").rglob("*.md"), *(ROOT / "nbs").rglob("*.ipynb"), *(ROOT / "paper").glob("*.ipynb")]
    pages = [ROOT / "README.md", *(page for page in sources if ".ipynb_checkpoints" not in page.parts)]
    faults = [f"{page.relative_to(ROOT)}: no {target}" for page in pages for target in broken_links(page)]
    stale = [page for page in pages if with_tables(prose := prose_of(page)) != prose]
    faults += [f"{page.relative_to(ROOT)}: its tables are not the results': run make tables" for page in stale]
    if faults:
        raise SystemExit("\n".join(faults))
    print(f"The links and tables of {len(pages)} pages are sound.")


if __name__ == "__main__":
    main()
