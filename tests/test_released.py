"""What each release stored still opens, and answers as it did. data/README.md says what made the files."""

import json
import shutil

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import ROOT, assert_close, mock

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main

DATA = ROOT / "tests/data"
FOLDERS = {number: DATA / f"release_{number}" for number in (1, 2, 3, 4)}
ANSWERS = {number: json.loads((FOLDERS[number] / "answers.json").read_text()) for number in (2, 3, 4)}
RESULTS = [path for path in sorted(DATA.rglob("*.fits.gz")) if "statistics" not in path.name]
CHECKPOINTS = [path for path in sorted(DATA.rglob("*.npz")) if path.parent.name != "batch"]


def short(path):
    return str(path.relative_to(DATA))


def thinned(values):
    return np.ravel(values)[::16]


def layers_in(path):
    with fits.open(path) as hdus:
        if hdus[0].data is None:
            return {name: hp.read_map(path, [name]) for name in hdus[1].columns.names}
        images = {hdu.name: np.array(hdu.data) for hdu in hdus[1:] if hdu.is_image and hdu.name != "RESULT"}
        return images | {"KAPPA": np.array(hdus[0].data)}


@pytest.mark.parametrize("path", RESULTS, ids=short)
def test_a_stored_result_gives_every_layer_that_its_release_wrote(path, tmp_path):
    dm.load(path).save(tmp_path / "again.fits")
    again = layers_in(tmp_path / "again.fits")
    for name, expected in layers_in(path).items():
        assert again[name] == pytest.approx(expected, rel=1e-9, abs=1e-12 * float(np.abs(expected).max())), name


@pytest.mark.parametrize("release, name", [(k, name) for k in (3, 4) for name in ANSWERS[k]["results"]])
def test_a_stored_result_has_its_summary_and_its_data(release, name):
    result, expected = dm.load(FOLDERS[release] / f"{name}.fits.gz"), ANSWERS[release]["results"][name]
    assert result.summary() == expected["summary"]
    assert_close(thinned(result.rest.shear.shear.real), expected["rest"], 1e-12)


def test_stored_sparse_maps_have_their_credible_regions():
    first = json.loads((DATA / "result_format_1.json").read_text())
    for path, answers in ((DATA / "result_format_1.fits.gz", first), (FOLDERS[4] / "sparse.fits.gz", ANSWERS[4])):
        assert dm.uq.credible_region(dm.load(path)).threshold == pytest.approx(answers["threshold"], rel=1e-10)


def test_stored_lognormal_maps_keep_their_priors():
    assert_close(thinned(dm.load(FOLDERS[2] / "lognormal.fits.gz").std()), ANSWERS[2]["lognormal"]["std"], 1e-9)
    assert {"lower_68", "upper_95"} <= set(dm.peak_table(dm.load(DATA / "result_format_2.fits.gz")).colnames)
    third = dm.load(FOLDERS[3] / "result.fits.gz")
    assert (third.prior.gaussian_share, third.prior.share_logit) == (0.3, -0.85)
    assert len(third.errors.parameters["shift"]) == 80


def test_a_stored_map_with_haloes_gives_the_same_samples():
    sample = next(dm.draw_samples(dm.load(FOLDERS[3] / "reduced.fits.gz"), 1))
    assert_close(thinned(sample), ANSWERS[3]["draw"], 1e-5)


def test_a_stored_joint_solve_opens_whole():
    maps, expected = dm.load_bins(FOLDERS[4] / "joint.fits.gz"), ANSWERS[4]["joint"]
    assert maps.summary() == expected["summary"] and list(maps.all.nuisances["alignments"]) == expected["alignments"]
    assert_close(maps.mixing, expected["mixing"], 1e-10)
    assert_close(maps.slices[1].std(), fits.getdata(FOLDERS[4] / "joint_slice2.fits.gz", "KAPPA_STD"), 1e-10)
    (row,) = dm.sightlines(maps, {"ra": [150.0], "dec": [30.0], "z": [0.9]})
    assert [row["kappa"], row["kappa_error"]] == pytest.approx(ANSWERS[4]["sightline"], rel=1e-9)


def test_joint_maps_without_their_prior_open_and_say_why_they_cannot_be_sampled():
    maps = dm.load_bins(FOLDERS[3] / "joint.fits.gz")
    assert_close(maps[1].to_image(), fits.getdata(FOLDERS[3] / "joint_z2.fits.gz"), 1e-12)
    with pytest.raises(dm.InputError, match="do not hold the prior"):
        dm.add_errors(maps)


@pytest.mark.parametrize("release, name", [(3, "result"), (4, "parts")])
def test_stored_statistics_and_samples_are_those_of_their_maps(release, name):
    folder = FOLDERS[release]
    statistics = dm.map_statistics(dm.load(folder / f"{name}.fits.gz"), 3, samples=0)
    stored = Table.read(folder / "statistics.fits.gz", hdu="MOMENTS")
    assert_close(statistics["moments"]["of_map"], stored["of_map"], 1e-9)
    samples, header = fits.getdata(folder / "samples.fits", header=True)
    assert (header["DMKIND"], header["DMKINDV"], samples.ndim) == ("samples", 1, 3)


def item(release, name):
    (path,) = (FOLDERS[release] / "batch").glob(f"{name}-*.npz")
    return dm.load(path)


def test_the_batch_items_of_every_release_open():
    assert item(1, "catalogue") == "des-y1"
    first = item(1, "shear")
    assert_close(first.alm, dm.reconstruct(first.shear, method="sks").alm, 1e-10)
    assert_close(item(2, "field").alm, dm.load(FOLDERS[2] / "lognormal.fits.gz").alm, 1e-12)
    assert_close(item(3, "field").alm, dm.load(FOLDERS[3] / "parts.fits.gz").alm, 1e-9)
    expected = ANSWERS[4]["batch"]
    assert_close(thinned(item(4, "shear").shear.real), expected["shear"], 1e-12)
    assert_close(thinned(item(4, "map").to_image()), expected["map"], 1e-12)
    assert_close(thinned(item(4, "joint").all.to_image()), expected["joint"], 1e-12)
    assert item(4, "plain")["mean"] == 0.5 and item(4, "plain")["rows"].tolist() == [0, 1, 2]


def test_an_earlier_batch_is_made_again_and_left_alone(tmp_path):
    folder = shutil.copytree(FOLDERS[4] / "batch", tmp_path / "batch")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.warns(dm.DarkMapperWarning, match=r"another release.*dm\.load\(.*plain-"):
        batch = dm.run_batch(lambda item, seed: "new", {"plain": "plain"}, folder)
    assert batch["plain"] == "new" and not batch.skipped and all(path.read_bytes() == before[path] for path in before)


@pytest.mark.parametrize("path", CHECKPOINTS, ids=short)
def test_an_earlier_checkpoint_opens_whole_and_is_not_resumed(path, tmp_path, capsys):
    stored = json.loads(np.load(path)["tree"].tobytes())["content"]
    contents = dm.load(path, everything=True)
    assert [list(contents[part]) for part in ("finished", "running")] == [list(stored[part]) for part in contents]
    assert all(isinstance(shear, dm.ShearMap) for shear in contents["finished"].get("read", []))

    copy = shutil.copy(path, tmp_path / "run.state")
    with pytest.raises(dm.InputError, match=r"another release.*dm\.load"):
        dm.reconstruct(mock()[1], method="darkmapper", checkpoint=copy)
    words = ["map", str(FOLDERS[1] / "shear.fits"), "--out", str(tmp_path / "k.fits"), "--checkpoint", str(copy)]
    assert main(words) == 2 and "dm.load" in capsys.readouterr().err
    assert copy.read_bytes() == path.read_bytes() and list(tmp_path.iterdir()) == [copy]


def test_a_checkpoint_gives_its_finished_maps():
    joint = dm.load(FOLDERS[4] / "joint_finished.npz")
    assert_close(joint.slices[0].to_image(), fits.getdata(FOLDERS[4] / "joint_slice1.fits.gz"), 1e-12)
    for result, expected in zip(dm.load(FOLDERS[4] / "bins_finished.npz"), ANSWERS[4]["apart"], strict=True):
        assert_close(thinned(result.to_image()), expected, 1e-12)
    for release, name in ((2, "field_chain"), (3, "parts_chain")):
        with pytest.warns(dm.DarkMapperWarning, match="also holds samples"):
            result = dm.load(FOLDERS[release] / f"{name}.npz")
        assert_close(thinned(result.to_image()), ANSWERS[release][name][0], 1e-10)
    unfinished = dm.load(FOLDERS[4] / "killed_in_solve.npz")
    assert [state["done"] for state in unfinished["running"].values()] == [2]
