"""The lognormal method: its sampler against Metropolis on dense matrices, its limits, and its files."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from helpers import assert_close, dense_plane, mock, mock_field

import darkmapper_nb as dm
from darkmapper_nb.estimate.lognormal import third_moment
from darkmapper_nb.model.latent_posterior import LatentPosterior
from darkmapper_nb.model.lognormal_prior import depth_modes


def skewed_sky(seed=0, bandlimit=48):
    grid, truth = dm.HealpixGrid(bandlimit // 2), dm.simulate.lognormal_kappa(bandlimit, seed=seed, shift=0.003)
    return truth, dm.simulate.observe(
        truth, grid, galaxies_per_arcmin2=2, mask=dm.simulate.euclid_mask(grid), seed=seed
    )


@pytest.mark.parametrize(
    "few_modes", [500, pytest.param(0, marks=pytest.mark.long)], ids=["one pace", "slower at peaks"]
)
def test_the_sampler_and_the_estimate_match_metropolis_on_dense_matrices(monkeypatch, few_modes):
    monkeypatch.setattr("darkmapper_nb.sample.samplers._FEW_MODES", few_modes)
    grid, shift, rng = dm.PlaneGrid.around(6, 1.0, padding=1.3), 0.02, np.random.default_rng(0)
    truth = dm.simulate.kappa_from_image(np.pad([[0.08]], [(2, 3), (3, 2)]), grid)
    shear = dm.simulate.observe(truth, grid, galaxies_per_arcmin2=250, mask=rng.random(36) < 0.9, seed=0)
    result = dm.reconstruct(shear, method="lognormal", shift=shift, spectrum=2e-7 / np.maximum(shear.space().ell, 1))
    matrix, data, covariance, window = dense_plane(shear, result.prior.latent_spectrum(shear.space()) / shift**2)
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T  # the symmetric root is the same with any LAPACK
    kept = vectors[:, values > 1e-9 * values.max()]

    def kappa(white):
        return shift * np.expm1(white @ root.T - covariance[0, 0] / 2)

    def cost(white):
        return ((kappa(white) @ matrix.T - data) ** 2).sum(axis=1) / 2

    # 2,000 walkers, with Crank-Nicolson proposals that leave the prior invariant.
    white = rng.standard_normal((2000, len(root)))
    costs = cost(white)
    for _ in range(1200):
        trial = 0.98 * white + np.sqrt(1 - 0.98**2) * rng.standard_normal(white.shape)
        accepted = np.log(rng.random(2000)) < costs - (trial_costs := cost(trial))
        white[accepted], costs[accepted] = trial[accepted], trial_costs[accepted]
    expected = (kappa(white) @ kept @ kept.T)[:, window]

    errors = dm.add_errors(result, samples=6000, statistics={"map": np.ravel}).errors
    spread, peak = expected.std(axis=0), expected.mean(axis=0).argmax()
    assert np.abs((errors.mean.ravel() - expected.mean(axis=0)) / spread).max() < 0.15
    np.testing.assert_allclose(errors.std.ravel(), spread, rtol=0.1)
    quantiles = np.quantile(expected[:, peak], [0.025, 0.16, 0.5, 0.84, 0.975])
    # The walkers' outer quantiles are good to 0.07σ. Slowing at peaks moves ours outwards by 0.2σ on so few modes.
    allowed = (0.25 if few_modes else 0.4) * spread[peak]
    assert np.abs(errors.peak_quantiles[:, errors.peak_pixels == peak].ravel() - quantiles).max() < allowed
    assert np.abs((result.to_image().ravel() - expected.mean(axis=0)) / spread).max() < 0.6


@pytest.mark.parametrize("exact", [False, True])
def test_the_gradient_on_the_sphere_matches_finite_differences(exact):
    shear, rng = skewed_sky(bandlimit=16)[1], np.random.default_rng(0)
    prior, space = dm.reconstruct(shear, method="lognormal", shift=0.002).prior, shear.space()
    posterior = LatentPosterior([shear], space, prior)
    point, direction = (space.filtered(space.white(rng), prior.spectrum**0.5) for _ in range(2))
    ahead, behind = (posterior.evaluate(point + step * direction, exact)[0] for step in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx(
        space.inner(posterior.evaluate(point, exact)[1], direction), rel=1e-5
    )


def test_it_beats_the_oracle_wiener_filter_and_its_analytic_errors_cover():
    truth, shear = skewed_sky(bandlimit=96)
    result, scorer, space = dm.reconstruct(shear, method="lognormal"), dm.metrics.Scorer(truth, shear), shear.space()
    oracle = dm.reconstruct(shear, method="wiener", spectrum=space.cross_spectrum(truth, truth)[0])
    assert scorer(result.alm).snr_db > scorer(oracle.alm).snr_db + 0.3
    errors = ((space.synthesis(truth, shear.grid)[0] - result.to_healpix()) / result.std())[shear.mask]
    assert 0.63 < np.mean(np.abs(errors) < 0.994) < 0.77


def test_the_third_moment_gives_the_shift_of_lognormal_skies():
    moments = []
    for seed in range(10):
        shear = skewed_sky(seed, 96)[1]
        wiener, space = dm.reconstruct(shear, method="wiener"), shear.space()
        moments.append(third_moment(space, wiener.prior.spectrum, wiener.alm, depth_modes(shear, space), shear))
    measured, _, expected, _ = np.mean(moments, axis=0)
    assert expected / measured == pytest.approx(0.003, rel=0.12)


@pytest.mark.parametrize("signal", [0, 1])
@pytest.mark.filterwarnings("ignore:the chains mixed")
def test_without_skewness_it_is_the_wiener_filter_and_says_so(signal):
    truth = signal * dm.simulate.lognormal_kappa(32, seed=1, shift=100)
    shear = dm.simulate.observe(truth, dm.HealpixGrid(16), galaxies_per_arcmin2=1, seed=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result, wiener = (dm.reconstruct(shear, method=method) for method in ("lognormal", "wiener"))
    assert any("is the Wiener filter's" in str(one.message) for one in caught) and "Wiener" in result.summary()["shift"]
    assert_close(result.alm, wiener.alm, 1e-12)
    assert "shift" in dm.add_errors(result, samples=80).errors.parameters
    held = replace(result, fit=replace(result.fit, prior=replace(result.prior, fitted=())))
    assert np.mean(dm.add_errors(held).errors.std / result.std()) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("data", [lambda: skewed_sky(bandlimit=32), lambda: mock_field(32, density=200)])
@pytest.mark.filterwarnings("ignore:the chains mixed")
def test_its_file_has_the_error_map_and_opens_whole(tmp_path, data):
    result = dm.reconstruct(data()[1], method="lognormal", b_modes=True)
    for number, one in enumerate((result, dm.add_errors(result, samples=80), result.smoothed(5))):
        one.save(path := tmp_path / f"{number}.fits")
        again = dm.load(path)
        assert again.summary() == one.summary() and again.prior.shift == one.prior.shift < 1
        with fits.open(path) as hdus:
            layers = (
                {hdu.name: hdu.data for hdu in hdus}
                if hdus[0].data is not None
                else dict(zip(hdus[1].data.names, map(hdus[1].data.field, hdus[1].data.names), strict=True))
            )
            assert "KAPPA_B" in layers and ("KAPPA_STD" in layers) == (number < 2)
            if number < 2:
                assert (layers["KAPPA_STD"] == one.std()).all()
                peaks = dm.peak_table(again, 2)
                assert (peaks == dm.peak_table(one, 2)).all()
                assert (
                    np.diff(
                        [peaks[name] for name in ("lower_95", "lower_68", "height", "upper_68", "upper_95")], axis=0
                    )
                    > 0
                ).all()


def test_given_settings_are_used_and_the_credible_region_is_the_sparse_map_s():
    shear = mock()[1]
    result = dm.reconstruct(shear, method="lognormal", shift=0.01, spectrum=dm.simulate.takahashi_spectrum(16))
    assert result.prior.shift == 0.01 == result.settings["shift"]
    assert_close(result.prior.spectrum, dm.simulate.takahashi_spectrum(16), 1e-14)
    with pytest.warns(dm.DarkMapperWarning, match=r"log-concave.*sparse map"):
        region = dm.uq.credible_region(result)
    sparse = dm.uq.credible_region(dm.reconstruct(shear, method="darkmapper"))
    assert region.threshold == pytest.approx(sparse.threshold, rel=1e-4)
    with pytest.raises(dm.InputError, match="shift does not apply"):
        dm.reconstruct(shear, method="darkmapper", shift=0.01)
    with pytest.raises(dm.InputError, match="shift must be"):
        dm.reconstruct(shear, method="lognormal", shift=-1)
    with pytest.warns(dm.DarkMapperWarning, match="not converged after 1 "):
        dm.reconstruct(shear, method="lognormal", shift=0.002, max_iterations=1)


def test_reduced_shear_removes_the_bias_of_a_cluster():
    cluster = dm.mocks.MockCluster([dm.mocks.Halo(6e14)], seed=0, size_arcmin=16, background=False)
    plain, reduced = (
        dm.read_shear(cluster.catalogue(200, sigma_e=0.1, reduced_shear=flag), axes="west-north", pixel_arcmin=0.5)
        for flag in (False, True)
    )
    heights = [
        dm.reconstruct(shear, haloes=False, reduced_shear=flag, fwhm_arcmin=2).at(150, 30)
        for shear, flag in ((plain, False), (reduced, False), (reduced, None))
    ]
    assert heights[1] > 1.05 * heights[0] and heights[2] == pytest.approx(heights[0], rel=0.03)


def test_the_usual_tolerance_reaches_the_top_of_a_cluster():
    catalogue = dm.mocks.MockCluster([dm.mocks.Halo(1e15), dm.mocks.Halo(3e14, 5, 4)], 0).catalogue()
    shear = dm.read_shear(catalogue, axes="west-north", pixel_arcmin=0.5)
    usual, long = (dm.reconstruct(shear, method="lognormal", **options) for options in ({}, {"tolerance": 1e-8}))
    assert_close(usual.to_image(), long.to_image(), 0.03)
