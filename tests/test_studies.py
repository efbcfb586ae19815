"""The notebooks in paper/, at small sizes. Each must reach the conclusion that its full run does."""

import healpy as hp
import numpy as np
import papermill
import pytest
from astropy.table import Table
from helpers import ROOT, mock, pyssht

import darkmapper_nb as dm


def execute(notebook, folder, **parameters):
    parameters = {"out_dir": str(folder / "out")} | parameters
    papermill.execute_notebook(
        ROOT / f"paper/{notebook}.ipynb", folder / "run.ipynb", parameters, cwd=ROOT, progress_bar=False
    )
    return folder / "out"


def test_simulation_table_follows_its_parameters(tmp_path):
    table = Table.read(execute("simulation_table", tmp_path, bandlimit=16, densities=[30]) / "simulation_table.csv")
    assert set(table["bandlimit"]) == {16} and set(table["n_gal"]) == {30} and len(table) == 8
    snr = column(table, "estimator", "snr_db")
    assert snr["DarkMapper default"] > snr["SKS"] > snr["SKS (complex SNR)"]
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


def study(notebook, folder, **parameters):
    "A function that reads the study's tables by name."
    out = execute(notebook, folder, **parameters)
    return lambda name: Table.read(out / f"{name}.csv", encoding="utf-8")


def column(table, key, name):
    return dict(zip(table[key].tolist(), table[name].tolist(), strict=True))


@pytest.mark.long
def test_the_benchmark_ranks_the_methods(tmp_path):
    tables = study(
        "benchmark", tmp_path, bandlimit=32, seeds=1, field_seeds=1, field_pixels=96, samples=80, widths_deg=[20, 40]
    )
    rmse = column(tables("benchmark_field"), "method", "rmse")
    assert rmse["lognormal"] < rmse["Wiener"] < rmse["Kaiser-Squires, smoothed by σ = 1′"]
    assert (tables("accuracy")["worst_vs_sks"] > -0.1).all()
    narrow, wide = tables("benchmark_curvature")["difference_percent"]
    assert wide > 2 * narrow > 0
    assert tables("benchmark_false_peaks")["false_peaks"][0] == 0


@pytest.mark.long
def test_the_sparse_map_nears_the_oracle_on_the_takahashi_sky(tmp_path, data_dir):
    how = {"bandlimit": 256, "seeds": 1, "densities": [5, 100], "parts": ["sparse"], "data_path": str(data_dir)}
    table = study("benchmark", tmp_path, **how)("accuracy")
    assert (table["worst_vs_wiener"] > -0.3).all() and (table["worst_vs_sks"] > 0).all()


@pytest.mark.long
def test_pixels_are_covered_and_the_null_test_is_uniform(tmp_path):
    tables = study("calibration", tmp_path, seed=10, seeds=2, densities=[30], null_skies=30, parts=["pixels", "null"])
    pixels, null = tables("coverage"), tables("null_test")[-1]
    assert 63 < pixels["observed_68"].mean() < 73 and 93 < pixels["observed_95"].mean() < 97
    assert pixels["mean_vs_wiener_db"].mean() > -0.2
    assert null["ks_p"] > 0.01 and null["false_alarms"] <= 0.15 and null["flips_found"] > 0.9


@pytest.mark.long
def test_statistics_and_spectra_are_covered(tmp_path):
    parts = ["statistics", "voids", "combined", "spectra", "paper"]
    tables = study("calibration", tmp_path, bandlimit=32, fields=1, combined_fields=1, parts=parts)
    assert (tables("statistics_coverage")["all_95"] > 90).all() and (
        tables("combined_coverage")["covered_95"] > 80
    ).all()
    bands = tables("statistics_spectra")
    assert (np.abs(bands["ee_over_truth"] - 1) < 4 * bands["ratio_error"]).all()
    assert (tables("conservatism")["ratio"] > 1).all()


@pytest.mark.long
def test_masses_are_right_and_the_sky_widens_their_errors(tmp_path):
    table = study("clusters", tmp_path, masses=2, parts=["masses"])("clusters_masses")
    assert (np.abs(table["bias_percent"]) < 40).all() and table["quoted_percent"][0] > table["quoted_percent"][1]


@pytest.mark.long
def test_cluster_models_mend_what_they_model(tmp_path):
    tables = study("clusters", tmp_path, discs=1)
    biases = column(tables("cluster_biases"), "case", "bias_percent")
    assert biases["The mass, with members as 1/r, ignored"] < biases["The mass, with members as 1/r, corrected"] - 5
    assert tables("clusters_search")["found_percent"][0] > 60


@pytest.mark.long
def test_tracers_lower_the_error(tmp_path):
    assert (study("tracers", tmp_path, bandlimit=64, mocks=1, samples=80)("tracers_mocks")["error_ratio"] < 1).all()


@pytest.mark.long
def test_marginalising_lowers_the_error_of_a_contaminated_map(tmp_path):
    maps = study("contaminants", tmp_path, mocks=1, bandlimit=32)("contaminants_maps")
    assert maps["marginalised"].mean() < maps["ignored"].mean()


@pytest.mark.long
def test_bins_gain_from_one_another(tmp_path):
    tables = study("depth", tmp_path)
    survey = tables("tomography_survey")
    assert (survey["joint_db"][:3] > survey["alone_db"][:3]).all()
    assert (tables("depth_sightlines")["over_nothing"][1:] < 1).all()


@pytest.mark.long
def test_a_multiplicative_bias_moves_the_power_by_twice_itself(tmp_path):
    table = study("omissions", tmp_path, bandlimit=64, fine_bandlimit=128)("omissions_maps")
    assert column(table, "omission", "power_percent")["A multiplicative bias of 2%"] == pytest.approx(4, abs=1)


@pytest.mark.long
def test_s8_comes_back_through_a_sacc_file(tmp_path):
    (row,) = study("spectra", tmp_path, bandlimit=64)("spectra_cosmology")
    # A CSV file has an apostrophe before text that starts with a minus, which a spreadsheet would take for a formula.
    assert abs(float(row["s8_excess"].split()[0].lstrip("'"))) < 2 * row["s8_error"]


@pytest.mark.long
def test_the_timed_maps_converge(tmp_path):
    pyssht()  # which they are timed against
    sizes = {"bandlimit": 64, "catalogue_rows": [2000], "galaxies": 3000}
    maps = study("performance", tmp_path, **sizes)("performance_reconstruction")
    assert set(maps["converged"]) == {"True"} and np.nanmax(np.abs(maps["snr_change_db"])) < 0.05


@pytest.mark.long
def test_glass_mocks_give_back_their_s8(tmp_path):
    assert (np.abs(study("cosmology", tmp_path)("cosmology_glass")["mean_pull"]) < 3).all()
