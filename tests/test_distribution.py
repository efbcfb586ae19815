"""The package as users get it: a wheel, a git URL, the README, and the paper's notebooks."""

import os
import re
import shutil
import sys

import healpy as hp
import papermill
import pytest
from astropy.table import Table
from helpers import ROOT, assert_close, mock, pyssht, run, write_shear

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


def test_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], names)
    assert names["result"].converged and dm.load("mock_kappa.fits").bandlimit == names["result"].bandlimit


def execute(notebook, folder, **parameters):
    parameters = {"out_dir": str(folder / "out")} | parameters
    papermill.execute_notebook(
        ROOT / f"paper/{notebook}.ipynb", folder / "run.ipynb", parameters, cwd=folder, progress_bar=False
    )
    return folder / "out"


def test_simulation_table_follows_its_parameters(tmp_path):
    table = Table.read(execute("simulation_table", tmp_path, bandlimit=16, densities=[30]) / "simulation_table.csv")
    assert set(table["bandlimit"]) == {16} and set(table["n_gal"]) == {30} and len(table) == 8
    assert r"\begin{tabular}" in (tmp_path / "out/simulation_table.tex").read_text()


@pytest.mark.long
def test_simulation_table_follows_its_seed_and_its_truth(tmp_path):
    first = Table.read(execute("simulation_table", tmp_path, bandlimit=24, densities=[30]) / "simulation_table.csv")
    reseeded = execute("simulation_table", tmp_path, bandlimit=24, densities=[30], seed=1)
    assert (Table.read(reseeded / "simulation_table.csv")["snr_db"] != first["snr_db"]).all()
    hp.write_map(tmp_path / "truth.fits", hp.alm2map(100 * mock(24)[0][0], 16))
    bright = execute(
        "simulation_table", tmp_path, bandlimit=24, densities=[30], truth_path=str(tmp_path / "truth.fits")
    )
    assert Table.read(bright / "simulation_table.csv")["snr_db"].min() > first["snr_db"].max()


@pytest.mark.long
def test_the_gallery_is_drawn_without_the_data_files(tmp_path):
    out = execute("gallery", tmp_path, bandlimit=24, results_dir=str(ROOT / "paper/results"))
    assert {path.stem for path in out.iterdir()} == {path.stem for path in ROOT.glob("paper/results/gallery_*")}


def test_joint_map_feeds_the_rejection_table(tmp_path):
    out = execute("joint_survey_maps", tmp_path, bandlimit=40, seed=2)
    result = dm.load(out / "joint_L40_seed2.fits")
    assert result.shear.is_mock and result.shear.grid == dm.MWGrid(40) and (out / "joint_zooms.jpg").exists()
    execute("smoothing_rejection", tmp_path, bandlimit=40, seed=2, widths_arcmin=[0, 10], confidence=0.9)
    table = Table.read(out / "smoothing_rejection.csv")
    assert len(table) == 12 and set(table["data"]) == {"mock"}
    assert table["threshold"][0] == round(dm.uq.credible_region(result, 0.9).threshold)


@pytest.mark.long
def test_joint_map_takes_given_catalogues(tmp_path):
    path = tmp_path / "mine.fits"
    dm.mocks.write_mock_catalogue(path, mock(24)[0], survey="cfhtlens", footprint=[1] * 12, rows=9000, seed=0)
    out = execute("joint_survey_maps", tmp_path, bandlimit=24, catalogues={"cfhtlens": str(path)})
    assert Table.read(out / "joint_accounts.csv")["source"].tolist() == ["mine.fits"]


SMALL = {"bandlimit": 24, "seeds": 1, "field_pixels": 48, "field_seeds": 1}
LONG = pytest.mark.long


@pytest.mark.parametrize(
    "notebook, table, rows, parameters",
    [
        pytest.param("validation", "accuracy.csv", 2, {"bandlimit": 16, "seeds": 1, "densities": [5]}, marks=LONG),
        pytest.param("tomography", "tomography_survey.csv", 4, SMALL, marks=LONG),
        (
            "statistics",
            "statistics_coverage.csv",
            4,
            {"bandlimit": 32, "fields": 1, "samples": 40, "spectra": 2, "parts": ["statistics", "spectra"]},
        ),
        pytest.param("statistics", "statistics_voids.csv", 3, {"parts": ["voids"]}, marks=LONG),
        ("clusters", "clusters_masses.csv", 3, {"masses": 2, "searches": 1, "maps": 1}),
        ("tracers", "tracers_mocks.csv", 2, {"bandlimit": 32, "mocks": 1, "samples": 40}),
        pytest.param("combined", "combined_coverage.csv", 4, {"fields": 1, "samples": 40}, marks=LONG),
        pytest.param(
            "benchmark",
            "benchmark_field.csv",
            5,
            SMALL | {"clusters": 1, "samples": 80, "widths_deg": [40]},
            marks=LONG,
        ),
        pytest.param("contaminants", "contaminants_clusters.csv", 2, {"mocks": 1, "bandlimit": 32}, marks=LONG),
        pytest.param("depth", "depth_sightlines.csv", 3, {}, marks=LONG),
        pytest.param("omissions", "omissions_maps.csv", 6, {"bandlimit": 64, "fine_bandlimit": 128}, marks=LONG),
        pytest.param("speed", "speed_jobs.csv", 4, {}, marks=LONG),
        pytest.param("cluster_models", "cluster_stacks.csv", 4, {}, marks=LONG),
        pytest.param("spectra", "spectra_cosmology.csv", 1, {"bandlimit": 64}, marks=LONG),
        pytest.param(
            "calibration",
            "coverage.csv",
            1,
            {"bandlimit": 16, "seeds": 1, "densities": [30], "null_skies": 2},
            marks=LONG,
        ),
        pytest.param(
            "performance",
            "performance_reconstruction.csv",
            8,
            {"bandlimit": 64, "catalogue_rows": [2000], "error_samples": [80, 0, 0], "galaxies": 0},
            marks=LONG,
        ),
    ],
)
def test_the_studies_run(tmp_path, notebook, table, rows, parameters):
    if notebook == "performance":
        pyssht()  # which it is timed against
    assert len(Table.read(execute(notebook, tmp_path, **parameters) / table)) == rows
