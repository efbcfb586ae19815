from dataclasses import replace
from types import SimpleNamespace

import cvxpy
import numpy as np
import pytest
from helpers import assert_close, coordinates, dense_bands, dense_data, mock, real_basis

import darkmapper_nb as dm
from darkmapper_nb.geometry.grids import GaussLegendreGrid
from darkmapper_nb.geometry.harmonics import synthesis
from darkmapper_nb.geometry.wavelets import Band
from darkmapper_nb.model.penalties import Penalty

SMALL = [(dm.HealpixGrid(4), 8), (dm.MWGrid(9), 9)]


def convex_minimum(result):
    """The minimum of the same objective, by an interior-point solver on dense matrices."""
    prior, components, scale = result.prior, len(result.alm), 1e-3
    matrix, data = dense_data(result.shear, result.bandlimit, b_modes=components == 2)
    x = cvxpy.Variable((components, matrix.shape[1] // components))
    objective = cvxpy.sum_squares(scale * matrix @ cvxpy.vec(x, order="C") - data) / 2
    profiles = prior.profiles or [None] * prior.mu.size
    for (band, weights), mu, profile in zip(dense_bands(prior), prior.mu, profiles, strict=True):
        if band.any():
            local = scale * mu * weights * (1 if profile is None else profile.ravel())
            objective += local @ cvxpy.norm(x @ band.T, 2, axis=0)
    return cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver="CLARABEL")


@pytest.mark.parametrize("grid, bandlimit", SMALL)
@pytest.mark.parametrize("options", [{}, {"mu": 2000.0}, {"mu": [0, 1, 500, 900, 4000]}, {"b_modes": True}])
def test_sparse_objective_matches_a_general_convex_solver(grid, bandlimit, options):
    if np.size(options.get("mu")) > 1 and bandlimit > 8:
        options = {"mu": [*options["mu"], 7000]}
    shear = mock(bandlimit, grid, density=0.1)[1]
    result = dm.reconstruct(shear, bandlimit, method="darkmapper", tolerance=5e-8, max_iterations=50_000, **options)
    assert result.converged
    assert result.history[-1, 1] == pytest.approx(result.posterior.objective(result.alm), rel=1e-12)
    assert result.history[-1, 1] == pytest.approx(convex_minimum(result), rel=1e-6)


@pytest.mark.parametrize("grid, bandlimit", SMALL)
@pytest.mark.parametrize("b_modes", [False, True])
def test_wiener_and_flat_match_dense_algebra(grid, bandlimit, b_modes):
    spectrum = dm.simulate.takahashi_spectrum(bandlimit)
    precision = np.tile(1 / spectrum[real_basis(bandlimit)[1]], 1 + b_modes)
    for options, diagonal in (
        ({"method": "wiener", "spectrum": spectrum}, precision),
        ({"method": "flat"}, 0 * precision),
    ):
        shear = mock(bandlimit, grid, masked=diagonal.any())[1]
        matrix, data = dense_data(shear, bandlimit, b_modes)
        expected = np.linalg.solve(matrix.T @ matrix + np.diag(diagonal), matrix.T @ data)
        result = dm.reconstruct(shear, b_modes=b_modes, tolerance=1e-18, **options)
        assert_close(coordinates(result.alm, bandlimit), expected, 1e-7)


def test_flat_prior_is_sks_on_a_uniform_full_sky():
    shear = dm.simulate.observe(mock(16)[0], dm.HealpixGrid(8), galaxies_per_arcmin2=0.1, seed=0)
    flat = dm.reconstruct(shear, method="flat", b_modes=True, tolerance=1e-16)
    assert_close(flat.alm, dm.reconstruct(shear, method="sks").alm, 1e-8)


class Quadratic(Penalty):
    def cost(self, values):
        return self.curvature * values**2 / 2

    def prox(self, values, step):
        return values / (1 + step * self.curvature)


def test_own_prior_matches_the_gaussian_that_it_amounts_to(tmp_path):
    shear, half = mock(8, density=0.1)[1], 0.5 / dm.simulate.takahashi_spectrum(8)[2:]
    band = Band(np.pad(np.sqrt(half), (2, 0)), GaussLegendreGrid(8))
    prior = SimpleNamespace(precision=np.pad(half, (2, 0)), penalties=[Quadratic(band, 1.0)])
    result = dm.reconstruct(shear, prior=prior, tolerance=1e-13)
    wiener = dm.reconstruct(shear, method="wiener", spectrum=np.pad(0.5 / half, (2, 0)), tolerance=1e-13)
    assert_close(result.alm, wiener.alm, 1e-5)

    result.save(tmp_path / "own.fits")
    with pytest.raises(dm.InputError, match="prior="):
        dm.uq.credible_region(dm.load(tmp_path / "own.fits"))
    region = dm.uq.credible_region(dm.load(tmp_path / "own.fits", prior=prior))
    assert region.map_objective == pytest.approx(wiener.history[-1, 1], rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"directions": 3}, {"dilation": 1.6, "lowest_scale": 3}])
@pytest.mark.parametrize("seed", [0, 1])
def test_default_beats_smoothed_sks_and_nears_the_oracle(options, seed):
    truth, shear = mock(64, density=0.5, seed=seed)
    scorer, sks = dm.metrics.Scorer(truth, shear), dm.reconstruct(shear, method="sks")
    smoothed = scorer(sks.smoothed(dm.metrics.oracle_smoothing(sks.alm, scorer)).coefficients())
    oracle = scorer(dm.reconstruct(shear, method="wiener", spectrum=dm.simulate.takahashi_spectrum(64)).alm)
    assert scorer(dm.reconstruct(shear, **options).alm).snr_db > max(smoothed.snr_db, oracle.snr_db - 0.3)


def test_b_modes_are_recovered_as_b():
    truth, shear = mock(16, density=100, masked=False)
    result = dm.reconstruct(replace(shear, shear=1j * shear.shear), method="darkmapper", b_modes=True)
    expected = synthesis(truth, shear.grid)[0]
    assert_close(result.to_healpix(mode="B"), expected, 0.15)
    assert result.to_healpix().std() < 0.1 * expected.std()


def strong_lens(density):
    grid, truth = dm.MWGrid(24), dm.simulate.lognormal_kappa(24, seed=1, shift=0.003)
    truth *= 0.3 / synthesis(truth, grid).max()
    return truth, dm.simulate.observe(truth, grid, galaxies_per_arcmin2=density, reduced_shear=True, seed=0)


@pytest.mark.parametrize(
    "method, density, tolerance", [("sks", 1e30, 1e-10), ("darkmapper", 1, 0.02), ("wiener", 1, 0.02)]
)
def test_reduced_shear_is_undone(method, density, tolerance):
    truth, shear = strong_lens(density)
    expected = synthesis(truth, shear.grid).reshape(24, -1)
    assert_close(dm.reconstruct(shear, method=method, reduced_shear=True).to_mw(), expected, tolerance)
    assert np.abs(dm.reconstruct(shear, method=method).to_mw() - expected).max() > 0.04 * 0.3


def test_reduced_shear_divergence_is_reported():
    with pytest.raises(dm.InputError, match="diverged"):
        dm.reconstruct(strong_lens(1e-7)[1], method="sks", reduced_shear=True)


def test_paper_recipe_ends_at_its_fixed_point():
    result = dm.reconstruct(mock(24, dm.MWGrid(24), density=0.03)[1], method="paper")
    mu, coefficients = result.prior.mu[0], result.prior.wavelets.analysis(result.alm)
    norm = 0
    for values in coefficients:
        rings = values.shape[1]
        step = 2 * np.pi / (2 * rings - 1)
        norm += (np.abs(values[0]).sum(axis=1) * np.sin((np.arange(rings) + 0.5) * step)).sum() * step**2
    assert result.converged and mu == pytest.approx(24 * 47 / (norm + 1), rel=0.011)
    assert result.history[-1, 1] == pytest.approx(result.history[-2, 1], rel=1e-6)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "paper", "recipe": dm.PaperRecipe("sine-full")}, "ran away.*empty.*darkmapper"),
        ({"method": "paper", "mu": 1e12}, "too large and the map is empty"),
        ({"mu": 1e8}, "map is empty"),
        ({"method": "darkmapper", "max_iterations": 2}, "not converged after 2"),
    ],
)
def test_doubtful_maps_warn(options, message):
    with pytest.warns(dm.DarkMapperWarning, match=message):
        dm.reconstruct(mock(32, density=0.01)[1], **options)


@pytest.mark.parametrize("pixels", [1, 6, 3072])
def test_no_signal_gives_a_warning_and_a_small_map(pixels):
    grid = dm.HealpixGrid(16)
    shear = dm.simulate.observe(0 * mock(32)[0], grid, galaxies_per_arcmin2=1, mask=np.arange(3072) < pixels, seed=0)
    with pytest.warns(dm.DarkMapperWarning, match="no lensing signal"):
        result = dm.reconstruct(shear, method="darkmapper")
    assert result.converged and result.to_healpix()[shear.mask].std() < 0.3 * shear.noise.min()


def test_the_map_scales_with_the_data():
    shear = mock(16)[1]
    scaled = replace(shear, shear=1e3 * shear.shear, noise=1e3 * shear.noise)
    assert_close(
        dm.reconstruct(scaled, method="darkmapper").alm, 1e3 * dm.reconstruct(shear, method="darkmapper").alm, 1e-5
    )


def test_threads_do_not_change_the_map():
    shear = mock(256, density=10)[1]
    assert_close(
        dm.reconstruct(shear, method="darkmapper", threads=3).alm,
        dm.reconstruct(shear, method="darkmapper", threads=1).alm,
        1e-12,
    )


def test_progress_is_shown_on_request(capsys):
    dm.reconstruct(mock()[1], method="darkmapper", progress=True)
    assert "solving" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "magic"}, "one of darkmapper"),
        ({"bandlimit": 25}, "above the 24"),
        ({"bandlimit": 2}, "at least 3"),
        ({"mu": [1, 2]}, "give one, or 6"),
        ({"mu": -1}, "not negative"),
        ({"method": "sks", "mu": 1}, "does not apply"),
        ({"method": "wiener", "spectrum": [1, 2]}, "every ℓ"),
        ({"fwhm_arcmin": -1}, "0 or more"),
        ({"threads": 0}, "at least 1"),
        ({"lowest_scale": 9}, "below 4"),
        ({"prior": object()}, "precision"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.reconstruct(mock()[1], **options)
