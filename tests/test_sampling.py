import tracemalloc
from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from helpers import assert_close, coordinates, dense_bands, dense_data, dense_plane, mock, mock_field, real_basis

import darkmapper_nb as dm
from darkmapper_nb.sample.samplers import Langevin, constrained_realisation


def walk(result, steps):
    chain, samples = Langevin(result.posterior, result.alm, np.random.default_rng(0)), []
    for _ in range(steps):
        chain.step()
        samples.append(chain.state["alm"][0])
    return np.array(samples[200:])


@pytest.mark.parametrize("sampler", ["langevin", "exact"])
def test_gaussian_posterior_mean_and_variance(sampler):
    shear, spectrum, rng = mock(8, density=0.1)[1], dm.simulate.takahashi_spectrum(8), np.random.default_rng(0)
    result = dm.reconstruct(shear, method="wiener", spectrum=spectrum)
    matrix, data = dense_data(shear, 8)
    covariance = np.linalg.inv(matrix.T @ matrix + np.diag(1 / spectrum[real_basis(8)[1]]))
    exact = (constrained_realisation(result.posterior, rng)[0] for _ in range(1500))
    samples = coordinates(walk(result, 20_000) if sampler == "langevin" else np.array(list(exact)), 8).reshape(-1, 60)
    std = np.sqrt(np.diag(covariance))
    assert np.abs((samples.mean(axis=0) - covariance @ matrix.T @ data) / std).max() < 0.1
    np.testing.assert_allclose(samples.std(axis=0), std, rtol=0.07)
    assert (samples.var(axis=0) / std**2).mean() == pytest.approx(1, rel=0.02)


def test_sparse_posterior_matches_metropolis_on_dense_matrices():
    result = dm.reconstruct(mock(4, dm.HealpixGrid(4), density=0.02)[1], mu=1500.0)
    matrix, data = dense_data(result.shear, 4)
    bands = np.vstack([1500 * weights[:, None] * band for band, weights in dense_bands(result.prior)])

    def objective(x):
        return ((x @ matrix.T - data) ** 2).sum(axis=1) / 2 + np.abs(x @ bands.T).sum(axis=1)

    rng, walkers = np.random.default_rng(0), np.zeros((3000, 12))
    present = objective(walkers)
    for _ in range(600):
        proposals = walkers + 2e-4 * rng.standard_normal(walkers.shape)
        proposed = objective(proposals)
        accept = np.log(rng.random(3000)) < present - proposed
        walkers[accept], present[accept] = proposals[accept], proposed[accept]
    samples = coordinates(walk(result, 12_000), 4).reshape(-1, 12)
    np.testing.assert_allclose(samples.std(axis=0), walkers.std(axis=0), rtol=0.08)
    assert np.abs((samples.mean(axis=0) - walkers.mean(axis=0)) / walkers.std(axis=0)).max() < 0.12


@pytest.mark.parametrize("method", ["darkmapper", "wiener"])
def test_error_maps_agree_with_statistics_and_follow_the_seed(method):
    result = dm.reconstruct(mock(8, density=0.1)[1], method=method)
    options = {"fwhm_arcmin": 900, "statistics": {"some": lambda kappa: kappa[::50], "one": lambda kappa: 1}}
    errors = dm.add_errors(result, **options).errors
    samples = errors.statistics["some"]
    assert_close(errors.mean[::50], samples.mean(axis=0), 1e-10)
    assert_close(errors.std[::50], samples.std(axis=0, ddof=1), 1e-10)
    assert_close(errors.mean, hp.alm2map(errors.mean_alm[0], 4, fwhm=np.radians(15)), 1e-10)
    assert_close(errors.interval("some", 0.9), np.percentile(samples, [5, 95], axis=0), 1e-12)
    assert errors.r_hat < 1.05 and errors.effective_samples > 100
    assert_close(dm.add_errors(result, threads=1, **options).errors.std, errors.std, 1e-10)
    assert not np.array_equal(dm.add_errors(result, seed=1, **options).errors.std, errors.std)


def test_poor_mixing_warns():
    result = dm.reconstruct(mock(16, density=1e5)[1], mu=1e4, tolerance=1.0)
    with pytest.warns(dm.DarkMapperWarning, match="mixed poorly"):
        dm.add_errors(result, samples=40)


@pytest.mark.filterwarnings("ignore:the chains mixed")
def test_memory_does_not_grow_with_the_chain():
    # Only arrays are counted: CPython rebuilds its table of interned strings, of several MB, at moments of its own.
    def array_bytes(kappa):
        return sum(one.size for one in tracemalloc.take_snapshot().traces if one.domain == np.lib.tracemalloc_domain)

    result = dm.reconstruct(mock(8, density=0.02)[1], mu=3000.0)
    tracemalloc.start()
    try:
        sampled = dm.add_errors(result, nside=32, samples=200, chains=1, statistics={"held": array_bytes})
    finally:
        tracemalloc.stop()
    held, one_map = sampled.errors.statistics["held"], sampled.errors.mean.nbytes
    assert held[10] > one_map
    assert held.max() - held[10] < 0.1 * one_map


def test_noise_map_of_sks_has_the_analytic_level():
    shear = dm.simulate.observe(mock(16)[0], dm.HealpixGrid(8), galaxies_per_arcmin2=1, seed=0)
    ell, power = np.arange(2, 16), 0.37**2 / 2 / (180 * 60 / np.pi) ** 2
    variance = ((2 * ell + 1) * power * ell * (ell + 1) / ((ell + 2) * (ell - 1))).sum() / (4 * np.pi)
    assert (dm.signal_to_noise(shear).noise ** 2).mean() == pytest.approx(variance, rel=0.03)
    with pytest.raises(dm.InputError, match="footprint"):
        dm.signal_to_noise(shear, noise_maps=[replace(shear, mask=np.arange(768) > 5)])


@pytest.mark.parametrize("method", ["sks", "wiener"])
def test_rotated_shapes_and_the_noise_model_agree(method):
    rng = np.random.default_rng(0)
    table = {
        "ra": rng.uniform(0, 200, 20_000),
        "dec": rng.uniform(-60, 30, 20_000),
        "weight": rng.uniform(1, 5, 20_000),
    }
    table |= {"e1": rng.normal(0.03 * np.sin(table["ra"] / 9), 0.2), "e2": rng.normal(0, 0.2, 20_000)}
    how = {"axes": "healpix", "nside": 4}
    shear, rotated = dm.read_shear(table, **how), (dm.read_shear(table, rotation_seed=k, **how) for k in range(100))
    drawn, turned = (dm.signal_to_noise(shear, method=method, noise_maps=maps) for maps in (None, rotated))
    assert turned.noise[turned.footprint].mean() == pytest.approx(drawn.noise[drawn.footprint].mean(), rel=0.05)


def test_peak_table_finds_an_injected_cluster():
    grid = dm.HealpixGrid(8)
    cluster = 0.02 * np.exp(-0.5 * (hp.rotator.angdist(grid.centres(), hp.pix2ang(8, 300)) / 0.2) ** 2)
    result = dm.reconstruct(
        dm.simulate.observe(dm.simulate.kappa_from_map(cluster), grid, galaxies_per_arcmin2=0.2, seed=0),
        method="darkmapper",
    )
    with pytest.raises(dm.InputError, match="add_errors"):
        dm.peak_table(result)
    top = dm.peak_table(dm.add_errors(result))[0]
    assert hp.ang2pix(8, top["ra_deg"], top["dec_deg"], lonlat=True) == 300
    assert top["height"] == pytest.approx(cluster.max(), rel=0.3) and top["significance"] > 10


def test_the_pooled_errors_of_a_large_map_match_dense_matrices(monkeypatch):
    monkeypatch.setattr("darkmapper_nb.sample.error_bars.LARGE_MAP", 1)
    shear = mock_field(26, 300)[1]
    spectrum = dm.simulate.spectrum_in(shear.space())
    errors = dm.add_errors(dm.reconstruct(shear, method="wiener", spectrum=spectrum)).errors
    matrix, data, prior, window = dense_plane(shear, spectrum)
    seen = matrix @ prior[:, window]
    gain = np.linalg.solve(matrix @ prior @ matrix.T + np.eye(data.size), seen).T
    std = np.sqrt(np.diag(prior)[window] - np.einsum("pd,dp->p", gain, seen))
    misses = errors.std.ravel() / std - 1
    assert errors.precision < 0.05 and abs(misses.mean()) < 0.02 and misses.std() < 0.05
    assert np.std((errors.mean.ravel() - gain @ data) / std) < 0.1
