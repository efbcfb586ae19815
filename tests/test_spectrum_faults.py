"""Spectra and null tests on skies that go beyond the band-limit, and on bins that are not what they seem."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest

import darkmapper_nb as dm

pytestmark = pytest.mark.filterwarnings("error::darkmapper_nb.DarkMapperWarning")
NSIDE, EDGES = 32, [8, 20, 40, 64]


def deep_sky(highest, noise=4e-4):
    """Pure E-modes below a multipole, by healpy alone, under a mask with holes."""
    rng, ell = np.random.default_rng(0), np.arange(3 * NSIDE)
    white = hp.map2alm(rng.normal(size=12 * NSIDE**2), lmax=ell[-1], iter=0) * np.sqrt(3 * NSIDE**2 / np.pi)
    e_mode = hp.almxfl(white, np.sqrt(4e-8 * (ell / 20 + 1) ** -1.3 * (ell > 1) * (ell < highest)))
    shear = np.array(hp.alm2map_spin([e_mode, 0 * e_mode], NSIDE, 2, ell[-1]))
    mask = (np.abs(hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]) > 0.3) & (rng.random(12 * NSIDE**2) > 0.25)
    return dm.ShearMap.from_arrays(*shear + rng.normal(0, noise, shear.shape), noise=noise, mask=mask, ordering="ring")


def test_power_above_the_band_limit_stays_out_of_the_bands():
    limited, whole = (dm.shear_spectrum(deep_sky(highest), EDGES, realisations=40) for highest in (64, 96))
    np.testing.assert_allclose(whole["ee"], limited["ee"], rtol=0.02)
    assert np.abs(whole["bb"] / whole["bb_error"]).max() < 3


@pytest.mark.parametrize("highest", [64, 96])
def test_a_deep_sky_of_e_modes_passes_its_checks(highest):
    shear = deep_sky(highest)
    assert abs(dm.b_mode_test(shear, realisations=29).significance) < 3
    b_modes, noise, *_ = dm.check_result(dm.reconstruct(shear, method="sks"), realisations=49).findings
    assert b_modes.passed and noise.passed


def bins(count, density=100):
    grid = dm.PlaneGrid.around(32, 1.0)
    skies = dm.simulate.lognormal_bins(grid, list(np.linspace(0.7, 1.3, count)), seed=0)
    return [dm.simulate.observe(sky, grid, galaxies_per_arcmin2=density, seed=seed) for seed, sky in enumerate(skies)]


def test_the_covariance_of_four_bins_can_be_inverted():
    edges = np.linspace(1500, 9000, 9)
    covariance = dm.shear_spectrum(bins(4), edges).covariance
    scale = np.sqrt(np.diag(covariance))
    assert np.linalg.matrix_rank(covariance / np.outer(scale, scale)) == len(scale) == 240
    with pytest.warns(dm.DarkMapperWarning, match="has no inverse"):
        dm.shear_spectrum(bins(2), edges, realisations=20)


@pytest.mark.parametrize("measure", [dm.shear_spectrum, dm.reconstruct_bins])
@pytest.mark.filterwarnings("ignore:the shear shows no")
def test_shared_noise_is_noticed(measure):
    near, far = bins(2)
    with pytest.warns(dm.DarkMapperWarning) as caught:
        measure([near, dm.join_shear([near, far], check_overlap=False)])
    assert any("share galaxies" in str(warning.message) for warning in caught)


def test_overstated_noise_is_noticed_by_its_negative_b_modes():
    shear = deep_sky(64, noise=4e-3)
    with pytest.warns(dm.DarkMapperWarning, match="BB is below zero"):
        dm.shear_spectrum(replace(shear, noise=1.07 * shear.noise), EDGES, realisations=40)


def test_a_bin_with_its_sign_reversed_fails_the_joint_solve_s_check():
    first, *others = bins(3, 300)
    with pytest.warns(dm.DarkMapperWarning, match="bin 1 anticorrelates"):
        maps = dm.reconstruct_bins([replace(first, shear=-first.shear), *others], method="wiener")
    assert "bins" in dm.check_result(maps.all, realisations=49).summary()["verdict"]
