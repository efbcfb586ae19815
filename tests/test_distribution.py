"""The package as users get it: a wheel, a git URL, and light notebooks."""

import os
import re
import shutil
import sys

import healpy as hp
import pytest
from helpers import ROOT, assert_close, mock, run, write_shear

import darkmapper_nb as dm


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_installed_package_makes_a_map(tmp_path, route):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "darkmapper_nb", source / "darkmapper_nb", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "settings.ini", "MANIFEST.in", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(sys.executable, "-m", "build", source)  # through an sdist, which checks MANIFEST.in
        (target,) = (source / "dist").glob("*.whl")
    else:
        for step in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
            run("git", *step.split(), cwd=source)
        target = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, target)

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    probe = "import sys, darkmapper_nb as dm; dm.simulate.takahashi_spectrum(9); print(dm.__file__, *sys.modules)"
    location, *modules = run(sys.executable, "-c", probe, **outside).split()
    assert location.startswith(str(site)) and not {"nbdev", "IPython", "camb", "distributed", "pytest"} & set(modules)
    shear = mock()[1]
    run(site / "bin/darkmapper", "map", write_shear(tmp_path / "shear.fits", shear), "--out", "k.fits", **outside)
    assert_close(hp.read_map(tmp_path / "k.fits"), dm.reconstruct(shear).to_healpix(), 1e-12)


def test_the_notebooks_stay_light():
    notebooks = [path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    heavy = [path.name for path in notebooks if path.stat().st_size > 400_000]
    assert not heavy, "run make notebooks, which shrinks the pictures"
    assert not [path.name for path in notebooks if re.search(r'["\s]/\S+\.py:\d+', path.read_text("utf-8"))]
