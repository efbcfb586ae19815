"""Programs and files of earlier releases keep working."""

import importlib
import json
import shutil
import sys
from unittest import mock

import healpy as hp
import pytest
import released
import released_2
import released_3
from astropy.io import fits
from helpers import ROOT, assert_close, run

import darkmapper_nb as dm
from darkmapper_nb.present.cli import main
from darkmapper_nb.support.checkpoint import Checkpoint
from darkmapper_nb.support.fingerprints import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed")  # the stored runs are 80 samples long
FOLDER = ROOT / "tests/data/release_1"
SECOND = ROOT / "tests/data/release_2"
THIRD = ROOT / "tests/data/release_3"
RELEASES = (FOLDER, SECOND, THIRD)
ANSWERS, SECOND_ANSWERS, THIRD_ANSWERS = (json.loads((folder / "answers.json").read_text()) for folder in RELEASES)
INTERFACES = [json.loads((folder / "interface.json").read_text()) for folder in RELEASES]
# The finder of moved modules only inherited these from importlib, which lost them in Python 3.12.
DROPPED_BY_PYTHON = {"MovedModules.find_module", "MovedModules.module_repr"} if sys.version_info >= (3, 12) else set()


@pytest.mark.parametrize("release, path", [(k, path) for k, interface in enumerate(INTERFACES) for path in interface])
def test_released_names_take_their_released_arguments(release, path):
    interface = {name: before for name, before in INTERFACES[release][path].items() if name not in DROPPED_BY_PYTHON}
    names = [name for name in interface if "." not in name]
    module = importlib.import_module(path)
    assert set(names) <= set(getattr(module, "__all__", []))
    present = dict(released.describe(module, names))
    for name, before in interface.items():
        assert name in present
        if before is not None:
            now = [entry.split(" ", 2) for entry in present[name]]
            for position, (argument, kind, default) in enumerate(entry.split(" ", 2) for entry in before):
                (match,) = [entry for entry in now if entry[0] == argument]
                assert match[1] == kind and default in (match[2], "'required'"), (name, argument)
                assert kind != "POSITIONAL_OR_KEYWORD" or now[position] is match, (name, argument)
            added = [entry for entry in now if entry[0] not in {old.split()[0] for old in before}]
            assert all(default != "'required'" or kind.startswith("VAR") for _, kind, default in added), name


def test_moved_modules_are_reached_in_every_way():
    program = (
        "import darkmapper_nb as dm; assert dm.io.masks.Mask and dm.priors.Prior and dm.experiments.__name__\n"
        "assert dm.data.footprints.Sketch and dm.infer.checks_of_a_map.Checks\n"
        "from darkmapper_nb import terms; from darkmapper_nb.io import text; from darkmapper_nb.storage import *\n"
        "import darkmapper_nb.plots as plots; print(plots.__name__, shear_to_tree.__name__)"
    )
    assert run(sys.executable, "-c", program).split() == ["darkmapper_nb.present.plots", "shear_to_tree"]


def test_a_patch_through_an_old_path_reaches_the_new_one():
    with mock.patch("darkmapper_nb.infer.error_bars.LARGE_MAP", 1):
        assert dm.sample.error_bars.LARGE_MAP == 1
    assert dm.infer.error_bars.LARGE_MAP == dm.sample.error_bars.LARGE_MAP > 1


def test_released_objects_keep_their_fingerprints():
    assert {name: fingerprint(value) for name, value in released.objects().items()} == ANSWERS["fingerprints"]


@pytest.fixture
def resumed(tmp_path, monkeypatch):
    """Finishes a killed command in a copy of a release's folder, and checks the first step that it takes."""

    def resume(folder, command, checkpoint, first_step):
        monkeypatch.chdir(shutil.copytree(folder, tmp_path / "run"))
        ticks = []
        monkeypatch.setattr(Checkpoint, "tick", lambda _, name, state: ticks.append((name, state["done"])))
        assert main([*command, "--out", "kappa.fits", "--checkpoint", checkpoint]) == 0
        assert ticks[0] == first_step
        return dm.load("kappa_all.fits" if "--joint" in command else "kappa.fits")

    return resume


@pytest.mark.parametrize("loop, step", [("solve", 8), ("weights", 71), ("chain", 91)])
def test_a_killed_command_resumes_where_it_stopped(resumed, loop, step):
    resumed(FOLDER, released.COMMAND, f"killed_in_{loop}.npz", (loop, step))
    for made, expected in zip(hp.read_map("kappa.fits", ["KAPPA", "KAPPA_STD"]), ANSWERS["maps"], strict=True):
        assert_close(made, expected, 1e-6)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a function's fingerprint is of its Python 3.11 bytecode")
def test_a_finished_batch_is_not_run_again(tmp_path):
    batch = dm.run_batch(released.batch_job, released.batch_items(), shutil.copytree(FOLDER / "batch", tmp_path / "b"))
    assert batch.skipped == ("catalogue", "shear") and batch["catalogue"] == "des-y1"
    assert_close(batch["shear"].alm, released.batch_job(released.objects()["shear"], 0).alm, 1e-10)


@pytest.mark.parametrize("name", released_2.KILLED)
def test_a_killed_lognormal_run_resumes_with_the_prior_that_it_began_with(resumed, name):
    command, loop, step = released_2.KILLED[name]
    result = resumed(SECOND, command, f"{name}.npz", (loop, step + 1))
    kappa, std = SECOND_ANSWERS[name]
    assert_close(result.on(result.map_grid()).ravel()[::16], kappa, 1e-5)
    if loop == "chain":
        assert_close(result.errors.std.ravel()[::16], std, 1e-4)


def test_a_stored_lognormal_map_keeps_its_prior():
    result, expected = dm.load(SECOND / "lognormal.fits.gz"), SECOND_ANSWERS["lognormal"]
    assert fingerprint(result.prior) == expected["fingerprint"]
    assert_close(result.std().ravel()[::16], expected["std"], 1e-9)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a function's fingerprint is of its Python 3.11 bytecode")
def test_a_finished_batch_of_a_field_is_not_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SECOND, tmp_path / "run"))
    batch = dm.run_batch(released_2.batch_job, released_2.batch_items(), "batch")
    assert batch.skipped == ("field",)
    assert_close(batch["field"].alm, dm.load("lognormal.fits.gz").alm, 1e-12)


@pytest.mark.filterwarnings("ignore::darkmapper_nb.DarkMapperWarning")
@pytest.mark.parametrize("name", released_3.KILLED)
def test_a_killed_run_of_the_third_release_ends_as_it_would_have(resumed, name):
    command, loop, step = released_3.KILLED[name]
    result = resumed(THIRD, command, f"{name}.npz", (loop, step + 1))
    kappa, std = THIRD_ANSWERS[name]
    if "--reduced-shear" in command:  # 0.3 left the haloes out of the response, so it ends as a new run does
        assert main([*command, "--out", "new.fits"]) == 0
        assert_close(result.shear.shear, dm.load("new.fits").shear.shear, 1e-3)
        return assert_close(result.alm, dm.load("new.fits").alm, 1e-2)  # it keeps the spectrum that it had fitted
    assert_close(result.to_image().ravel()[::16], kappa, 1e-4)
    if loop == "chain":
        assert_close(result.errors.std.ravel()[::16], std, 1e-2)


@pytest.mark.parametrize("name", THIRD_ANSWERS["results"])
def test_stored_haloes_and_tracers_answer_as_before(name):
    result, expected = dm.load(path := THIRD / f"{name}.fits.gz"), THIRD_ANSWERS["results"][name]
    assert fingerprint(result) == expected["fingerprint"] and result.summary() == expected["summary"]
    assert_close(result.rest.shear.shear.real[::16], expected["rest"], 1e-12)
    for layer, values in (result.parts() | {"KAPPA": result.to_image()}).items():
        assert values == pytest.approx(fits.getdata(path, layer), abs=1e-12 * result.to_image().max())


def test_a_stored_map_with_haloes_gives_the_same_samples():
    sample = next(dm.draw_samples(dm.load(THIRD / "reduced.fits.gz"), 1))
    assert_close(sample.ravel()[::16], THIRD_ANSWERS["draw"], 1e-5)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a function's fingerprint is of its Python 3.11 bytecode")
def test_a_finished_batch_with_haloes_and_tracers_is_not_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(THIRD, tmp_path / "run"))
    batch = dm.run_batch(released_3.batch_job, released_3.batch_items(), "batch")
    assert batch.skipped == ("field",)
    assert_close(batch["field"].alm, dm.load("parts.fits.gz").alm, 1e-9)
