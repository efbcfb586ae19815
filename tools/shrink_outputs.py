"""Store each picture in the notebooks in few bytes, and keep the committed one where it looks the same.

Outputs enter git again whenever their bytes change, and a map as a full-colour PNG is hundreds of kilobytes.
Warnings lose the path of the file that raised them, which belongs to one machine.
"""

import base64
import io
import json
import re
import subprocess
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
WIDEST, SMALL_BYTES = 1000, 30_000
KINDS = ("image/png", "image/jpeg")


def decoded(data: dict) -> Image.Image | None:
    text = next((data[kind] for kind in KINDS if kind in data), None)
    return None if text is None else Image.open(io.BytesIO(base64.b64decode("".join(text))))


def encoded(picture: Image.Image) -> dict[str, str]:
    """Line drawings as a small palette, and maps as JPEG."""
    flat = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA")).convert("RGB")
    flat.thumbnail((WIDEST, 4 * WIDEST), Image.Resampling.LANCZOS)
    png, jpeg = io.BytesIO(), io.BytesIO()
    flat.quantize(64, Image.Quantize.FASTOCTREE).save(png, "png", optimize=True)
    flat.save(jpeg, "jpeg", quality=75, optimize=True)
    # A dark map is small as a palette too, but its colours would fall into bands.
    is_mostly_blank = np.mean(np.asarray(flat.convert("L")) > 250) > 0.6
    is_drawing = is_mostly_blank and png.tell() < min(SMALL_BYTES, jpeg.tell())
    return {KINDS[not is_drawing]: base64.b64encode((png if is_drawing else jpeg).getvalue()).decode()}


def looks_the_same(first: Image.Image, second: Image.Image) -> bool:
    if first.size != second.size:
        return False
    return np.abs(np.asarray(first.convert("L"), int) - np.asarray(second.convert("L"), int)).max() < 24


def pictures(notebook: dict) -> dict[tuple[str, int], dict]:
    return {
        (cell["id"], number): output["data"]
        for cell in notebook["cells"]
        for number, output in enumerate(cell.get("outputs", []))
        if any(kind in output.get("data", {}) for kind in KINDS)
    }


def drop_paths_from_warnings(notebook: dict) -> None:
    for output in (output for cell in notebook["cells"] for output in cell.get("outputs", [])):
        if output.get("name") == "stderr":
            text = re.sub(r"^\S+:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", "".join(output["text"]), flags=re.M)
            output["text"] = text.splitlines(keepends=True)


def drop_progress_bars(notebook: dict) -> None:
    for cell in (cell for cell in notebook["cells"] if "outputs" in cell):
        for output in (
            output
            for output in cell["outputs"]
            if "\r" in "".join(output.get("text", "")) or output.get("name") == "stderr"
        ):
            text = re.sub(r"\r[^\r\n]*(?=\r|$)|.*: expect about .*\n|\x1b\[A", "", "".join(output["text"]))
            output["text"] = [line for line in text.splitlines(keepends=True) if line.strip()]
        cell["outputs"] = [output for output in cell["outputs"] if output.get("text", True)]


def shrink(path: Path) -> None:
    notebook = json.loads(path.read_text("utf-8"))
    drop_progress_bars(notebook)
    drop_paths_from_warnings(notebook)
    shown = subprocess.run(["git", "show", f"HEAD:{path.relative_to(ROOT)}"], cwd=ROOT, capture_output=True)
    committed = pictures(json.loads(shown.stdout)) if shown.returncode == 0 else {}
    for place, data in pictures(notebook).items():
        picture = decoded(data)
        if picture.mode == "P" or (picture.format == "JPEG" and picture.width <= WIDEST):
            continue
        small, before = encoded(picture), committed.get(place, {})
        if (old := decoded(before)) and old.mode != "RGBA" and looks_the_same(old, decoded(small)):
            small = {kind: before[kind] for kind in KINDS if kind in before}
        for kind in KINDS:
            data.pop(kind, None)
        data.update(small)
    path.write_text(json.dumps(notebook, sort_keys=True, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    for notebook_path in sorted([*(ROOT / "nbs").rglob("*.ipynb"), *(ROOT / "paper").glob("*.ipynb")]):
        shrink(notebook_path)
