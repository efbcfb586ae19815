"""A batch never returns a stale value, and a value comes back as it went in."""

import importlib
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from helpers import assert_close, mock, run

import darkmapper_nb as dm
from darkmapper_nb.support.fingerprints import fingerprint


def write_shapes(path, rows):
    ra, dec, e1, e2 = np.random.default_rng(rows).uniform(0, 0.3, (4, rows))
    Table({"ra": ra, "dec": dec, "e1": e1 - 0.15, "e2": e2 - 0.15}).write(path, overwrite=True)


def count(source):
    return dm.read_shear(source, axes="west-north", pixel_arcmin=5).counts.sum()


@pytest.mark.parametrize(
    "file, function",
    [
        ("shapes.fits", lambda item, seed: count("shapes.fits")),
        ("shapes_7.csv", lambda item, seed: count(f"shapes_{item}.csv")),
        ("shapes.fits", lambda item, seed: count(Table.read("shapes.fits"))),
        ("parts/a.parquet", lambda item, seed: count("parts")),
    ],
    ids=["named", "computed", "read by the user", "in a folder"],
)
def test_an_item_is_made_again_when_its_file_changes(tmp_path, monkeypatch, file, function):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts").mkdir()
    for rows in (800, 300):
        write_shapes(file, rows)
        for skipped in ((), ("one",)):
            batch = dm.run_batch(function, {"one": 7}, "batch")
            assert batch["one"] == rows and batch.skipped == skipped


def test_logs_and_temporary_files_are_not_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def work(rows, seed):
        with open("log.txt", "a") as log:
            print(rows, file=log)
        write_shapes("scratch.fits", rows)
        counted = count("scratch.fits")
        (tmp_path / "scratch.fits").unlink()
        return counted

    dm.run_batch(work, {"a": 200, "b": 300, "c": 400}, "batch")
    assert dm.run_batch(work, {"a": 200, "b": 300, "c": 400}, "batch").skipped == ("a", "b", "c")


def test_a_helper_in_the_user_s_own_module_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "my_analysis.py").write_text("def change(x):\n    return x + 2\n")
    module = importlib.import_module("my_analysis")

    def answer():
        return dm.run_batch(lambda item, seed: module.change(item), {"a": 5}, tmp_path / "batch")["a"]

    assert answer() == 7
    (tmp_path / "my_analysis.py").write_text("def change(x):\n    return x - 2 \n")
    assert answer() == 7  # the edit is not loaded yet, and must not be taken for the function that ran
    importlib.reload(module)
    assert answer() == 3


def test_two_lambdas_on_one_line_differ(tmp_path):
    functions = lambda item, seed: item + 1, lambda item, seed: item - 1
    assert [dm.run_batch(function, {"a": 5}, tmp_path)["a"] for function in functions] == [6, 4]


def test_a_function_counts_by_its_text_and_not_its_bytecode(tmp_path):
    (tmp_path / "job.py").write_text(
        "import darkmapper_nb as dm\n"
        "def work(item, seed):\n    assert item > 0\n    return item\n"
        "print(len(dm.run_batch(work, {'a': 1}, 'batch').skipped))\n"
    )
    # With -O, Python compiles the same text to other bytecode.
    assert [run(sys.executable, *flags, "job.py", cwd=tmp_path) for flags in ([], ["-O"])] == ["0\n", "1\n"]


def test_a_library_s_objects_count_by_their_contents():
    from scipy.interpolate import CubicSpline

    def using(spline):
        return lambda item, seed: float(spline(item))

    first, again, other = (fingerprint(using(CubicSpline([0, 1, 2], [0, 1, last]))) for last in (4, 4, 5))
    assert first == again != other


@pytest.mark.parametrize(
    "value", [{1: [2, 3]}, {(1, "a"): (None, 2.5, True)}, {"__array__": "text"}, [1 + 2j, 3 * u.arcmin], {}]
)
def test_a_value_comes_back_as_it_went_in(tmp_path, value):
    batch = dm.run_batch(lambda item, seed: item, {"a": value}, tmp_path)
    assert repr(batch["a"]) == repr(dm.load(batch.paths["a"])) == repr(value)


def test_results_and_masks_are_kept_inside_a_value(tmp_path):
    result, column = dm.reconstruct(mock()[1], method="sks"), MaskedColumn([1.0, 2.0], mask=[False, True], unit="Mpc")
    value = dm.run_batch(lambda item, seed: {"map": result, "radii": column}, {"a": 0}, tmp_path)["a"]
    assert_close(value["map"].alm, result.alm, 0)
    assert value["radii"].mask.tolist() == [False, True] and value["radii"][0] == 1 * u.Mpc


def test_a_value_that_cannot_be_stored_fails_by_name(tmp_path):
    with pytest.warns(dm.DarkMapperWarning, match="cannot store a set"):
        assert "a" not in dm.run_batch(lambda item, seed: {1, 2}, {"a": 0}, tmp_path)
