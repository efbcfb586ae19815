"""Redshift bins solved together."""

import numpy as np
import pytest
from helpers import assert_close, coordinates, dense_data, real_basis, write_shear

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:the shear shows no")
REDSHIFTS = [0.4, 0.7, 1.1]


def observed(skies, grid, density):
    """Each bin has its own depth and mask."""
    longitude = grid.centres()[1]
    return [
        dm.simulate.observe(
            sky, grid, galaxies_per_arcmin2=density * (1 + k), mask=np.cos(longitude + 0.3 * k) < 0.5, seed=k
        )
        for k, sky in enumerate(skies)
    ]


def bins(bandlimit=16, density=2.0):
    return observed(dm.simulate.lognormal_bins(bandlimit, REDSHIFTS, seed=0), dm.HealpixGrid(bandlimit // 2), density)


@pytest.mark.parametrize(
    "few_modes", [500, pytest.param(0, marks=pytest.mark.long)], ids=["one pace", "slower at peaks"]
)
def test_the_joint_wiener_map_and_its_variance_match_dense_matrices(monkeypatch, few_modes):
    monkeypatch.setattr("darkmapper_nb.sample.samplers._FEW_MODES", few_modes)
    shears, spectra, ell = bins(8, 0.3), dm.simulate.bin_spectra(8, REDSHIFTS), real_basis(8)[1]
    precision = np.linalg.inv(np.block([[np.diag(one[ell]) for one in row] for row in spectra]))
    pull = np.zeros(len(precision))
    for k, shear in enumerate(shears):
        (matrix, data), own = dense_data(shear, 8), slice(k * ell.size, (k + 1) * ell.size)
        precision[own, own] += matrix.T @ matrix
        pull[own] = matrix.T @ data
    covariance = np.linalg.inv(precision)
    maps = dm.reconstruct_bins(shears, method="wiener", spectra=spectra, tolerance=1e-13)
    assert_close(np.concatenate([coordinates(one.alm, 8) for one in maps]), covariance @ pull, 1e-5)

    pixels = shears[0].space().synthesis(real_basis(8)[0], shears[0].grid).T
    weights = np.array([(shear.noise**-2).sum() for shear in shears])
    sampled = dm.add_errors(maps, samples=4000, statistics={"step": lambda kappa: kappa[2, 100] - kappa[1, 100]})
    for mixture, result in zip([*np.eye(3), weights / weights.sum()], [*sampled, sampled.all], strict=True):
        rows = np.kron(mixture, pixels)
        assert_close(result.to_healpix(), rows @ covariance @ pull, 1e-5)
        assert np.mean(result.errors.std**2 / np.diag(rows @ covariance @ rows.T)) == pytest.approx(1, rel=0.04)
    step = np.kron([0, -1, 1], pixels[100])
    assert sampled.all.errors.statistics["step"].var() == pytest.approx(step @ covariance @ step, rel=0.15)


def test_the_reported_dependence_is_that_of_the_samples():
    grid = dm.HealpixGrid(8)
    shears = [
        dm.simulate.observe(sky, grid, galaxies_per_arcmin2=1, seed=k)
        for k, sky in enumerate(dm.simulate.lognormal_bins(16, REDSHIFTS, seed=0))
    ]
    maps = dm.reconstruct_bins(shears, method="wiener", spectra=dm.simulate.bin_spectra(16, REDSHIFTS))
    draws = dm.add_errors(maps, statistics={"some": lambda kappa: kappa[:, ::16]}).all.errors.statistics["some"]
    measured = np.corrcoef((draws - draws.mean(axis=0)).transpose(1, 0, 2).reshape(3, -1))
    assert np.abs(measured - maps.error_correlation).max() < 0.03 and "NOT independent" in maps.summary()


@pytest.mark.parametrize("method", ["wiener", "lognormal"])
def test_shared_lenses_help_and_unrelated_bins_lose_nothing(method):
    grid, shared = dm.HealpixGrid(32), dm.simulate.lognormal_bins(64, REDSHIFTS, seed=0)
    unrelated = [dm.simulate.lognormal_kappa(64, seed=seed, shift=0.005) for seed in range(3)]
    for skies, least in ((shared, 0.1), (unrelated, -0.05)):
        shears = observed(skies, grid, 0.5)
        with pytest.warns(dm.DarkMapperWarning, match="share no significant") if skies is unrelated else np.errstate():
            maps = dm.reconstruct_bins(shears, method=method)
        for sky, shear, joint in zip(skies, shears, maps, strict=True):
            scorer = dm.metrics.Scorer(sky, shear)
            assert scorer(joint.alm).snr_db > scorer(dm.reconstruct(shear, method=method).alm).snr_db + least


def test_the_earlier_stop_of_large_solves_keeps_the_score(monkeypatch):
    shears, skies = bins(64, 1.0), dm.simulate.lognormal_bins(64, REDSHIFTS, seed=0)
    long = dm.reconstruct_bins(shears, method="wiener")
    monkeypatch.setattr("darkmapper_nb.solvers.quasi_newton.LARGE_DIMENSION", 0)
    short = dm.reconstruct_bins(shears, method="wiener")
    assert short.all.converged and short.all.iterations < long.all.iterations
    for sky, shear, *results in zip(skies, shears, short, long, strict=True):
        first, second = (dm.metrics.Scorer(sky, shear)(one.alm).snr_db for one in results)
        assert first == pytest.approx(second, abs=0.02)


@pytest.mark.filterwarnings("ignore:the chains mixed")
def test_one_bin_is_the_ordinary_result():
    shear = bins()[2]
    (only,) = maps = dm.reconstruct_bins([shear], method="wiener")
    assert (only.alm == dm.reconstruct(shear, method="wiener").alm).all() and maps.all is only
    assert not dm.uq.credible_region(only).contains(-20 * only.alm)
    assert dm.add_errors(maps, samples=80, statistics={"top": lambda kappa: kappa[0].max()})[0].errors


def test_what_would_be_wrong_is_refused():
    shears = bins()
    maps = dm.reconstruct_bins(shears, method="wiener")
    calls = {
        "solved jointly": [lambda: dm.uq.credible_region(maps[0]), lambda: dm.reconstruct(shears[0], like=maps[0])],
        '"darkmapper" cannot solve': [lambda: dm.reconstruct_bins(shears, method="darkmapper")],
        "mu does not apply": [lambda: dm.reconstruct_bins(shears, mu=1.0)],
        "different grids": [lambda: dm.reconstruct_bins([shears[0], bins(8)[1]])],
        "bin 2 is empty": [lambda: dm.reconstruct_bins([shears[0], None])],
        "the same shear": [lambda: dm.reconstruct_bins([shears[0], shears[0]])],
        "symmetric and positive": [
            lambda: dm.reconstruct_bins(shears, spectra=(2 - np.eye(3))[..., None] * np.ones(16))
        ],
        r"as \(3, 3, L\)": [lambda: dm.reconstruct_bins(shears, spectra=np.ones(16))],
    }
    for message, attempts in calls.items():
        for attempt in attempts:
            with pytest.raises(dm.InputError, match=message):
                attempt()


def test_the_command_line_solves_maps_or_a_catalogue_s_bins(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = [write_shear(f"s{k}.fits", shear) for k, shear in enumerate(bins())]
    for _ in range(2):
        assert (
            main(["map", *names, "--joint", "--errors", "--samples", "600", "--out", "k.fits", "--checkpoint", "state"])
            == 0
        )
    assert "chosen: lognormal" in capsys.readouterr().out
    expected = dm.reconstruct_bins(bins())
    for tag, result in zip(("z1", "z2", "z3", "all"), [*expected, expected.all], strict=True):
        again = dm.load(f"k_{tag}.fits")
        assert_close(again.to_healpix(), result.to_healpix(), 1e-9)
        assert again.fit.bin_count == 3 and again.errors and again.plot()

    skies = [30 * sky for sky in dm.mocks.survey_skies("des-y6", 16, seed=0)]
    dm.mocks.write_mock_catalogue(
        "y6.h5", skies, survey="des-y6", footprint=np.ones(12), rows=60_000, sigma_e=0.1, seed=0
    )
    command = [
        "map",
        "y6.h5",
        "--survey",
        "des-y6",
        "--bandlimit",
        "16",
        "--joint",
        "--method",
        "wiener",
        "--out",
        "y.fits",
    ]
    assert main(command) == 2 and "needs redshift bins" in capsys.readouterr().err
    assert main([*command, "--z-bins"]) == 0
    assert (
        np.corrcoef(
            dm.load("y_z4.fits").to_healpix(), dm.load("y_z4.fits").space.synthesis(skies[3], dm.HealpixGrid(8))[0]
        )[0, 1]
        > 0.9
    )
    assert dm.load("y_all.fits").shear.counts.sum() == dm.load("y_all.fits").shear.accounts[0]["rows_kept"]
