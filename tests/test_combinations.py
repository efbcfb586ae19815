"""The features of the model, in pairs and all together, on a mock cluster seen in two redshift bins."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from astropy.table import Table
from helpers import assert_close

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::darkmapper_nb.support.checks.WeakSignalWarning")
GRID, REDSHIFTS = dm.PlaneGrid.around(24, 0.75, (150, 30)), (0.55, 1.4)
CLUSTER = {"name": ["mock"], "ra": [150.0], "dec": [30.0], "z": [0.3]}
FEATURES = ["joint", "b_modes", "reduced_shear", "haloes", "haloes_at", "tracers", "errors", "like", "constant"]


def cluster(z_source, seed):
    return dm.mocks.MockCluster([dm.mocks.Halo(8e14)], seed, size_arcmin=18, z_source=z_source)


@cache
def catalogue(z_source, seed=0):
    """The bins of one seed share their sky, and not their noise."""
    table = cluster(z_source, seed).catalogue(40, sigma_e=1e-9, reduced_shear=True)
    rng = np.random.default_rng([seed, round(100 * z_source)])
    for name in ("e1", "e2"):
        table[name] += rng.normal(0, 0.2, len(table)) / np.sqrt(table["weight"])
    return table


@cache
def shears(seed=0):
    return [dm.with_redshifts(dm.read_shear(catalogue(z, seed), axes="west-north", grid=GRID), z) for z in REDSHIFTS]


@cache
def truth(z_source, seed=0):
    return cluster(z_source, seed).kappa_on(GRID)


def tracers(seed=0, noise_seed=0):
    counts = np.random.default_rng(noise_seed).poisson(3 * (1 + truth(1.4, seed).clip(-0.04) / 0.04))
    return dm.Tracers(counts, mask=np.ones(GRID.shape))


def mapped(features, method, seed=0, **more):
    """The result as one map or as joint maps, and its map of the further bin."""
    options = {name: name in features for name in ("b_modes", "reduced_shear", "haloes")}
    options |= {"haloes_at": CLUSTER} if "haloes_at" in features else {}
    options = more or options | {"method": method}
    options |= {"tracers": tracers(seed)} if "tracers" in features else {}
    bins = shears(seed)
    if "haloes_at" not in features:  # an n(z) makes slices, which this mock's one sky at two redshifts does not have
        bins = [replace(shear, redshifts=None) for shear in bins]
    if "constant" in features:
        bins = dm.with_contaminants(bins, "constant")
    return dm.reconstruct_bins(bins, **options) if "joint" in features else dm.reconstruct(bins[1], **options)


def further_bin(result):
    return result if isinstance(result, dm.MassMap) else result[1]


def error(result, seed=0):
    """Relative to the truth's own rms. Shear does not measure the mean."""
    return np.std(result.to_image() - truth(1.4, seed)) / np.std(truth(1.4, seed))


PAIRS = [(pair, ("lognormal", "wiener")[number % 2]) for number, pair in enumerate(combinations(FEATURES, 2))]


@pytest.mark.parametrize("features, method", [*PAIRS, (FEATURES, "lognormal")], ids=str)
def test_features_combine_and_each_leaves_its_mark(tmp_path, features, method):
    result, seed = mapped(features, method), int("like" in features)
    if "like" in features:
        result = mapped(features, method, seed, like=result)
    if "errors" in features:
        result = dm.add_errors(result)
    result.save(tmp_path / "k.fits")
    loaded = further_bin((dm.load_bins if "joint" in features else dm.load)(tmp_path / "k.fits"))
    assert_close(loaded.alm, further_bin(result).alm, 0)
    assert loaded.converged and error(loaded, seed) < 0.5
    marks = {
        "joint": loaded.fit.bin_count > 1,
        "b_modes": len(loaded.alm) == 2 and loaded.alm[1].any(),
        "reduced_shear": np.abs(loaded.shear.shear - shears(seed)[1].shear).max() > 0.01,
        "haloes_at": "listed haloes" in loaded.summary(),
        "tracers": "TRACED" in loaded.parts(),
        "errors": loaded.errors is not None,
        "like": loaded.settings.get("like", False),
        "constant": "amplitude of constant_e1" in loaded.summary(),
    }
    assert {name for name, is_marked in marks.items() if is_marked} == set(features) - {"haloes"}
    assert ("HALOES" in loaded.parts()) == bool({"haloes", "haloes_at"} & set(features))
    if "errors" in features:
        misses = loaded.errors.mean - truth(1.4, seed)
        assert 0.5 < np.std((misses - misses.mean()) / loaded.errors.std) < 1.5


@pytest.mark.parametrize("method", ["lognormal", "wiener"])
def test_one_bin_equals_the_single_map(method):
    options = {"method": method, "b_modes": True, "reduced_shear": True, "haloes_at": CLUSTER, "tracers": tracers()}
    single, maps = dm.reconstruct(shears()[1], **options), dm.reconstruct_bins(shears()[1:], **options)
    assert_close(maps[0].alm, single.alm, 0)
    assert_close(next(dm.draw_samples(maps, 1)).ravel(), next(dm.draw_samples(single, 1)).ravel(), 0)


@pytest.mark.parametrize("features", [["tracers"], ["joint", "haloes_at", "reduced_shear"]], ids="+".join)
def test_like_its_own_sky_a_result_is_repeated(features):
    result = mapped(features, "lognormal")
    assert_close(further_bin(mapped(features, "lognormal", like=result)).alm, further_bin(result).alm, 0.02)


def test_like_keeps_the_tracers_amplitudes_and_applies_them_to_the_new_tracers():
    first = mapped(["tracers"], "wiener")
    second = mapped(["tracers"], "wiener", 1, like=first)
    kept = [result.templates.kept["tracers"]["amplitudes"] for result in (first, second)]
    assert_close(kept[1], kept[0], 0)
    assert_close(second.prior.spectrum, first.prior.spectrum, 0)
    assert np.abs(second.parts()["TRACED"] - first.parts()["TRACED"]).max() > 0.005


def test_like_fits_the_new_sky_s_haloes():
    first = mapped(["haloes_at"], "wiener")
    stronger = replace(shears()[1], shear=1.5 * shears()[1].shear)
    assert dm.reconstruct(stronger, like=first).parts()["HALOES"].sum() > 1.2 * first.parts()["HALOES"].sum()


@pytest.mark.parametrize("features", [["haloes"], ["haloes_at", "joint"], ["tracers"]], ids="+".join)
def test_the_response_is_that_of_the_whole_convergence(features):
    result = further_bin(mapped([*features, "reduced_shear"], "lognormal"))
    assert_close(result.shear.shear, shears()[1].shear * (1 - result.to_image().ravel()), 0.01)


def test_each_bin_gets_the_halo_at_its_own_strength():
    maps = mapped(["joint", "haloes_at", "reduced_shear"], "wiener")
    alone = [dm.mocks.MockCluster([dm.mocks.Halo(8e14)], 0, z_source=z, background=False) for z in REDSHIFTS]
    true, fitted = [one.kappa_on(GRID).max() for one in alone], [one.parts()["HALOES"].max() for one in maps]
    assert fitted[0] / fitted[1] == pytest.approx(true[0] / true[1], rel=0.1)


def test_two_sets_of_tracers_do_better_than_one():
    sparse = [
        dm.Tracers(np.random.default_rng(k).binomial(tracers(0, k).source, 0.1), mask=np.ones(GRID.shape))
        for k in (1, 2)
    ]
    one, both = (dm.reconstruct(shears()[1], method="wiener", tracers=given) for given in (sparse[0], sparse))
    assert error(both) < error(one) and {"TRACED_1", "TRACED_2"} <= set(both.templates.layers)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"haloes": [(150, 30)]}, "haloes_at"),
        ({"haloes_at": (10, -30)}, "outside|no galaxies|off"),
        ({"method": "darkmapper"}, "cannot solve"),
    ],
)
def test_what_cannot_combine_says_why(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.reconstruct_bins(shears(), **options)


def test_like_refuses_another_method():
    with pytest.raises(dm.InputError, match="leave out method"):
        dm.reconstruct_bins(shears(), like=mapped(["joint"], "wiener"), method="lognormal")


def test_haloes_do_not_change_the_mass_in_a_disc():
    plain, fitted = (
        dm.disc_mass(mapped(features, "lognormal").shear, 150, 30, 2, (5, 8), reduced_shear=False).contrast
        for features in (["reduced_shear"], ["reduced_shear", "haloes"])
    )
    assert fitted == pytest.approx(plain, rel=0.04)


def test_samples_keep_the_b_mode():
    result = mapped(["b_modes"], "lognormal")
    assert_close(dm.add_errors(result).errors.mean_alm[1], result.alm[1], 0)


def joint_solve(_, seed):
    return mapped(["joint", "haloes_at"], "wiener")


def test_a_batch_stores_a_joint_solve(tmp_path):
    stored, fresh = dm.run_batch(joint_solve, {"only": None}, tmp_path)["only"], joint_solve(None, 0)
    assert_close(stored.all.alm, fresh.all.alm, 0)
    assert_close(*(next(dm.draw_samples(maps[0], 1)) for maps in (stored, fresh)), 0)


@pytest.mark.long
def test_the_shell_takes_a_joint_solve_to_every_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in (0, 1):
        bins = [Table({**catalogue(z, seed).columns, "z": np.full(len(catalogue(z)), z)}) for z in REDSHIFTS]
        Table(np.concatenate([one.as_array() for one in bins])).write(f"shapes{seed}.fits")
    Table(CLUSTER).write("known.csv")
    read = "--axes west-north --z-edges 0,1,2 --joint"
    commands = [
        f"map shapes0.fits {read} --pixel-arcmin 0.75 --haloes-at known.csv --b-modes --reduced-shear --out k.fits",
        f"map shapes1.fits {read} --like k_all.fits --out other.fits",
        "stats k_z2.fits --fwhm-arcmin 2 --out stats.fits",
        "peaks other_z1.fits --out peaks.csv",
        "check k_all.fits --clusters known.csv --realisations 49",
    ]
    for command in commands:
        assert main(command.split()) == 0, command
    first, other = dm.load_bins("k.fits"), dm.load_bins("other.fits")
    assert_close(other.prior.spectra(), first.prior.spectra(), 0)
    assert "1 with redshifts" in other.summary()["listed haloes"]
    peak = Table.read("peaks.csv")[0]
    assert np.hypot(peak["ra_deg"] - 150, peak["dec_deg"] - 30) < 1 / 60
    heights = Table.read("stats.fits", "PEAKS")
    assert np.isfinite(heights["sky"]).all() and heights["sky"].sum() > 0
