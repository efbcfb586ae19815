"""Quarto's post-render hook: fail if a page has a broken link, an equation left as TeX, or needs the network."""

import os
import re
from collections.abc import Iterator
from pathlib import Path


def faults_of(page: Path) -> Iterator[str]:
    text = page.read_text("utf-8")
    for address in re.findall(r'<(?:script|img|link rel="stylesheet")[^>]* (?:src|href)="(https?://[^"]*)', text):
        yield f"it loads {address}"
    for equation in re.findall(r'class="math \w+">(\$[^<]*)', text):
        yield f"the equation {equation} was not typeset"
    for target in set(re.findall(r'<(?:a|img) [^>]*?(?:src|href)="([^"#:]+)[#"]', text)):
        if not (page.parent / target).exists():
            yield f"there is no {target}"


def main() -> None:
    site = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
    if faults := [f"{page.relative_to(site)}: {fault}" for page in site.rglob("*.html") for fault in faults_of(page)]:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
