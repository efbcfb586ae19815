"""Run one notebook of paper/ with a preset, and record how it was run."""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import Any

import papermill
import yaml

PAPER = Path(__file__).parent.parent / "paper"


def parameters_for(notebook: str, preset: Path) -> dict[str, Any]:
    entries = yaml.safe_load(preset.read_text())
    return {name: value for name, value in entries.items() if not isinstance(value, dict)} | entries.get(notebook, {})


def commit() -> str:
    described = subprocess.run(["git", "describe", "--always", "--dirty"], cwd=PAPER, capture_output=True, text=True)
    return described.stdout.strip() or "unknown"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebook")
    parser.add_argument("preset", type=Path)
    parser.add_argument("out_dir", type=Path)
    options = parser.parse_args()
    out, parameters = options.out_dir, parameters_for(options.notebook, options.preset)
    out.mkdir(parents=True, exist_ok=True)

    started, version, name = time.monotonic(), commit(), f"{options.notebook}.ipynb"
    papermill.execute_notebook(PAPER / name, out / name, parameters | {"out_dir": str(out)})
    # The record is meant to be committed, so files appear by name alone.
    shown = {key: Path(value).name if key.endswith("_path") else value for key, value in parameters.items()}
    record = {"parameters": shown, "commit": version, "seconds": round(time.monotonic() - started)}
    (out / f"{options.notebook}.run.json").write_text(json.dumps(record, indent=2) + "\n")


if __name__ == "__main__":
    main()
