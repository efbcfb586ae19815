import sys

import healpy as hp
import numpy as np
import pytest
from helpers import assert_close, pys2let, pyssht, reference_shear, to_ssht
from scipy.integrate import quad

import darkmapper_nb as dm
from darkmapper_nb.geometry import tiling
from darkmapper_nb.geometry.grids import GaussLegendreGrid
from darkmapper_nb.geometry.harmonics import (
    Transform,
    analysis,
    coupled_spectra,
    cross_spectrum,
    degrees,
    filtered,
    inner,
    synthesis,
    white_alm,
)
from darkmapper_nb.geometry.wavelets import Wavelets
from darkmapper_nb.model.operators import Measurement, shear_from_kappa

odd_and_even = pytest.mark.parametrize("bandlimit", [9, 16, 21])


def field(bandlimit, components=1):
    return white_alm(np.random.default_rng(bandlimit), bandlimit, components) * (degrees(bandlimit) >= 2)


@odd_and_even
def test_mw_transforms_match_pyssht(bandlimit):
    grid, alm = dm.MWGrid(bandlimit), field(bandlimit, 2)
    e_mode, b_mode = (to_ssht(row, bandlimit) for row in alm)
    scalar = pyssht().inverse(e_mode, bandlimit).real.reshape(1, -1)
    spin_two = pyssht().inverse(-(e_mode + 1j * b_mode), bandlimit, Spin=2).ravel()
    assert_close(synthesis(alm[:1], grid), scalar, 1e-10)
    assert_close([1, 1j] @ synthesis(alm, grid, spin=2), spin_two, 1e-10)
    assert_close(analysis(scalar, grid, bandlimit), alm[:1], 1e-10)
    assert_close(analysis(np.stack([spin_two.real, spin_two.imag]), grid, bandlimit, spin=2), alm, 1e-10)


@odd_and_even
@pytest.mark.parametrize("name", ["healpix", "mw"])
def test_shear_matches_healpy_and_pyssht(bandlimit, name):
    grid, alm = dm.HealpixGrid(16) if name == "healpix" else dm.MWGrid(bandlimit), field(bandlimit)
    assert_close(shear_from_kappa(alm, grid), reference_shear(alm[0], grid, bandlimit), 1e-10)


def test_ring_interpolation_at_high_resolution_matches_healpy():
    grid, alm = dm.HealpixGrid(256), field(511)
    assert_close(shear_from_kappa(alm, grid), reference_shear(alm[0], grid, 511), 1e-10)


@odd_and_even
@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize("kind", [dm.HealpixGrid, dm.MWGrid, GaussLegendreGrid])
@pytest.mark.parametrize("highest_theta", [0.9, 4])
def test_measurement_adjoint_on_white_noise(bandlimit, components, kind, highest_theta):
    rng, grid, alm = np.random.default_rng(0), kind(bandlimit), field(bandlimit, components)
    mask = (rng.random(grid.size) < 0.6) & (grid.centres()[0] < highest_theta)
    operator, noise = Measurement(grid, mask, bandlimit), rng.standard_normal((2, mask.sum()))
    assert operator.transform.kept.all() == (highest_theta > np.pi)
    assert_close([1, 1j] @ operator.forward(alm), shear_from_kappa(alm, grid)[mask], 1e-12)
    assert_close((operator.forward(alm) * noise).sum(), inner(alm, operator.adjoint(noise, components)), 1e-12)


@odd_and_even
@pytest.mark.parametrize("sampling", ["gl", "mw"])
@pytest.mark.parametrize("directions", [1, 2, 3])
def test_wavelet_adjoint_and_exact_synthesis(bandlimit, sampling, directions):
    rng, alm = np.random.default_rng(0), field(bandlimit, 2)
    wavelets = Wavelets(bandlimit, directions=directions, sampling=sampling)
    coefficients = wavelets.analysis(alm)
    noise = [rng.standard_normal(values.shape) for values in coefficients]
    direct = sum((a * b).sum() for a, b in zip(coefficients, noise, strict=True))
    assert_close(inner(alm, wavelets.adjoint(noise)), direct, 1e-12)
    assert_close(wavelets.synthesis(coefficients), alm, 1e-12)


@odd_and_even
@pytest.mark.parametrize(
    "dilation, lowest, directions", [(2, 0, 1), (3, 1, 1), (1.5, 2, 1), (2, 1, 2), (2, 1, 3), (2, 2, 4), (2, 2, 5)]
)
def test_wavelets_match_pys2let(bandlimit, dilation, lowest, directions):
    alm = field(bandlimit)
    pixels = pyssht().inverse(to_ssht(alm[0], bandlimit), bandlimit).ravel()
    expected, expected_scaling = pys2let().analysis_px2wav(pixels, dilation, bandlimit, lowest, directions, 0, 0)
    scaling, *scales = Wavelets(bandlimit, dilation, lowest, directions, "mw").analysis(alm)
    # pys2let integrates over orientations where we average.
    ours = np.concatenate([scaling.ravel(), *(values.ravel() / np.sqrt(2 * np.pi) for values in scales)])
    assert_close(ours, np.concatenate([expected_scaling, expected]), 1e-10)


def test_shear_of_an_off_axis_lens_is_tangential_with_the_right_size():
    width, grid, centre = np.radians(2.0), dm.HealpixGrid(128), hp.ang2vec(70, 35, lonlat=True)
    theta, phi = grid.centres()
    distance = np.arccos(hp.ang2vec(theta, phi) @ centre)

    def profile(radius):
        return np.exp(-0.5 * (radius / width) ** 2)

    shear = shear_from_kappa(dm.simulate.kappa_from_map(profile(distance)), grid)
    south = np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)], axis=1)
    east = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=1)
    rotated = -shear * np.exp(-2j * np.arctan2(east @ centre, south @ centre))
    near = np.flatnonzero((distance > 0.5 * width) & (distance < 3 * width))[::20]
    flat_sky = [2 * quad(lambda r: r * profile(r), 0, d)[0] / d**2 - profile(d) for d in distance[near]]
    assert_close(rotated[near], np.array(flat_sky), 0.01)


@pytest.mark.parametrize(
    "grid, bandlimit",
    [(dm.HealpixGrid(2), 4), (dm.HealpixGrid(8), 16), (dm.HealpixGrid(16), 48), (dm.MWGrid(33), 33)],
)
def test_aliasing_bounds_the_quadrature(grid, bandlimit):
    transform, alm = Transform(grid, bandlimit, spin=2), field(bandlimit, 2)
    for _ in range(60):
        alm = transform.adjoint(transform.synthesis(alm / np.sqrt(inner(alm, alm))) * grid.area, 2)
    assert 0.99 < np.sqrt(inner(alm, alm)) <= grid.aliasing(bandlimit)


def test_mode_coupling_matches_the_mean_of_simulations():
    rng, grid, spectrum = np.random.default_rng(0), dm.HealpixGrid(8), (np.arange(12) >= 2) / np.arange(1.0, 13) ** 2
    window, transform = grid.area * dm.simulate.euclid_mask(grid) * rng.random(grid.size), Transform(grid, 12, spin=2)
    skies = (filtered(white_alm(rng, 12), np.sqrt(spectrum)) for _ in range(3000))
    modes = np.concatenate([transform.adjoint(transform.synthesis(sky) * window) for sky in skies])
    window_power = hp.anafast(window / grid.area, lmax=23, iter=0)
    expected = coupled_spectra(spectrum[None], window_power)[0, 2:]
    np.testing.assert_allclose(cross_spectrum(modes, modes).mean(axis=0)[2:], expected, rtol=0.05)


@pytest.mark.parametrize(
    "dilation, bandlimit, lowest", [(2, 64, 0), (2, 65, 2), (3, 81, 1), (1.5, 40, 0), (2, 2048, 0), (5, 125, 0)]
)
def test_the_stand_ins_equal_pyssht_and_pys2let(monkeypatch, dilation, bandlimit, lowest):
    def answers():
        scale = tiling.sphere_highest_scale(dilation, bandlimit)
        return scale, tiling.sphere_tiling(dilation, bandlimit, lowest) ** 2, tiling.mw_colatitudes(bandlimit)

    assert (pys2let(), pyssht()) == (tiling.optional_module("pys2let"), tiling.optional_module("pyssht"))
    theirs = answers()
    monkeypatch.setitem(sys.modules, "pys2let", None)
    monkeypatch.setitem(sys.modules, "pyssht", None)
    for own, expected in zip(answers(), theirs, strict=True):
        assert_close(own, expected, 1e-12)
