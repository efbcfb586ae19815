"""Spectra for cosmology: the command, its files, its windows, its covariance and its cross-spectra."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table
from helpers import write_images, write_shear

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main
from darkmapper_nb.statistics.band_covariance import gaussian_covariance
from darkmapper_nb.statistics.band_powers import BandPowers, CrossPowers, other_map

NSIDE, EDGES = 16, [6, 14, 22, 32]
ELL, (X, Y, Z) = np.arange(48), hp.pix2vec(NSIDE, np.arange(3072))
POWER = 1e-6 * (ELL > 1) / (ELL + 3.0)
KERNEL = np.sqrt((ELL + 2) * (ELL - 1).clip(0) / (ELL * (ELL + 1)).clip(1))
NOISES = [np.where(X + 0.3 * Y > 0.1, 3e-3 * 2**Z, np.nan), np.where((X > 0) & (np.arange(3072) % 5 > 0), 4e-3, np.nan)]


def gaussian_sky(seed):
    """Two bins, and a scalar map that follows them, by healpy alone."""
    rng, (degree, order) = np.random.default_rng(seed), hp.Alm.getlm(47)
    white = rng.normal(size=(degree.size, 2)) @ [1, 1j] / np.sqrt(2)
    alm = np.where(order, white, np.sqrt(2) * white.real) * np.sqrt(POWER)[degree]
    shear = np.array(hp.alm2map_spin([alm * KERNEL[degree], 0 * alm], NSIDE, 2, 47))
    bins = [
        dm.ShearMap.from_arrays(*(gain * shear + rng.normal(size=shear.shape) * noise), noise=noise, ordering="ring")
        for gain, noise in zip((1, 2), NOISES, strict=True)
    ]
    return bins, np.where(Z < 0.6, 5 + 100 * hp.alm2map(alm, NSIDE) + rng.normal(0, 0.3, 3072), hp.UNSEEN)


def as_hdu(values):
    table = fits.BinTableHDU(Table({"T": values}))
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=hp.npix2nside(values.size), COORDSYS="C")
    return table


def run(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("uniform", [False, pytest.param(True, marks=pytest.mark.long)])
def test_the_windows_and_the_covariance_are_those_of_many_skies(uniform):
    bins, _ = gaussian_sky(0)
    space, values, covariances = bins[0].space(48), [], []
    bands = BandPowers(bins, space, np.array(EDGES), np.ones(48), np.ones(48), uniform)  # not the sky's own shape
    wanted = np.arange(13 * 5).reshape(13, 5)[:, 1:4].ravel()
    for seed in range(300):
        bins, scalar = gaussian_sky(seed)
        other, modes = other_map("t", as_hdu(scalar), bins[0], space), bands.modes(own.shear for own in bins)
        if seed < 10:
            cross = CrossPowers(bands, other)
            covariances.append(
                gaussian_covariance(bands, [cross], modes, np.multiply.outer([[1, 2], [2, 4]], POWER), wanted)
            )
        cross.other = other
        own_rows = bands.of_modes(modes).swapaxes(0, 1), cross.of_modes(modes).swapaxes(0, 1)[..., bands.wanted]
        values.append(np.append(*own_rows))
    covariance = np.mean(covariances, axis=0)
    errors, expected = np.sqrt(np.diag(covariance)), np.zeros((13, 3))
    expected[[0, 3, 6]] = bands.windows()[0] @ POWER * [[1], [2], [4]]
    expected[[9, 11]] = cross.windows[:, bands.wanted] @ POWER * [[100], [200]]
    has_signal = expected.ravel() > 0
    np.testing.assert_allclose(np.mean(values, axis=0)[has_signal], expected.ravel()[has_signal], rtol=0.05)
    np.testing.assert_allclose(errors, np.std(values, axis=0), rtol=0.2)
    assert np.abs(covariance / np.outer(errors, errors) - np.corrcoef(values, rowvar=False)).max() < 0.3
    departures = values - np.mean(values, axis=0)
    assert np.mean(departures * np.linalg.solve(covariance, departures.T).T) == pytest.approx(1, rel=0.1)


@pytest.fixture
def files(tmp_path):
    bins, scalar = gaussian_sky(0)
    hp.write_map(tmp_path / "galaxies.fits", scalar, coord="C")
    z = np.linspace(0.05, 1.95, 20)
    Table({"Z_MID": z, "BIN1": np.exp(-((z - 0.5) ** 2) * 20), "BIN2": np.exp(-((z - 1) ** 2) * 20)}).write(
        tmp_path / "nz.fits"
    )
    for number, shear in enumerate(bins):
        write_shear(tmp_path / f"z{number}.fits", shear)
    return tmp_path / "z0.fits", tmp_path / "z1.fits", "--ell-edges", "6,14,22,32", "--with", tmp_path / "galaxies.fits"


def test_the_command_writes_the_same_numbers_in_each_form(files, tmp_path):
    assert (
        run("spectra", *files, "--nz", tmp_path / "nz.fits", "--out", tmp_path / "s.sacc", "--plot", tmp_path / "s.png")
        == 0
    )
    assert (
        run("spectra", *files, "--out", tmp_path / "s.fits") == run("spectra", *files, "--out", tmp_path / "s.csv") == 0
    )
    data, table = sacc.Sacc.load_fits(str(tmp_path / "s.sacc")), Table.read(tmp_path / "s.fits", hdu="SPECTRUM")
    cross, covariance = Table.read(tmp_path / "s_cross.csv"), fits.getdata(tmp_path / "s.fits", "SPECTRUM_COVARIANCE")
    _, ee, block = data.get_ell_cl("galaxy_shear_cl_ee", "source_0", "source_1", return_cov=True)
    ell = np.arange(2, len(fits.getdata(tmp_path / "s.fits", "WINDOW_ELL")))
    sums = fits.getdata(tmp_path / "s.fits", "WINDOWS")[3:6, 2:] @ (ell * (ell + 1) / ((ell + 2) * (ell - 1)))
    np.testing.assert_allclose(ee * sums, table["ee"][3:6], rtol=1e-9)
    np.testing.assert_allclose(block * np.outer(sums, sums), covariance[3:6, 3:6], rtol=1e-9)
    _, with_map, block = data.get_ell_cl("cl_0e", "galaxies", "source_1", return_cov=True)
    np.testing.assert_allclose(with_map / np.diag(block) ** 0.5, (cross["e"] / cross["e_error"])[3:], rtol=1e-9)
    np.testing.assert_allclose(with_map, cross["e"][3:], rtol=0.03)
    assert np.average(data.tracers["source_1"].z, weights=data.tracers["source_1"].nz) == pytest.approx(1, rel=1e-3)
    assert (table["noise"][3:6] == 0).all() and table["noise"][7] == pytest.approx(16e-6 * 4 * np.pi / 3072, rel=0.1)
    np.linalg.cholesky(covariance)


def test_what_cannot_be_done_is_said_and_nothing_is_written(files, tmp_path, capsys):
    hp.write_map(tmp_path / "flat.fits", np.ones(3072), coord="C")
    hp.write_map(tmp_path / "away.fits", np.where(X < -0.6, Y, hp.UNSEEN), coord="C")
    hp.write_map(tmp_path / "coarse.fits", np.arange(48.0), coord="C")
    dm.reconstruct(dm.read_shear(files[0]), method="sks").save(tmp_path / "kappa.fits")
    before = set(tmp_path.iterdir())
    assert (
        run("spectra", *files, "--out", tmp_path / "s.sacc") == 2 and "needs each bin's n(z)" in capsys.readouterr().err
    )
    causes = {"flat": "is constant", "away": "no value where", "coarse": "resolves only", "kappa": "is filtered"}
    for name, words in (causes | {"galaxies": "the same name"}).items():
        assert run("spectra", *files, "--with", tmp_path / f"{name}.fits", "--out", tmp_path / "s.csv") == 2
        assert words in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before


def test_on_a_plane_a_finer_image_of_the_sky_crosses_as_the_sky_does(tmp_path):
    fine, ratios = dm.PlaneGrid.around(256, 0.25, (20, 0), padding=1), []
    theta, phi = fine.centres()
    for seed in range(3):
        sky = dm.simulate.lognormal_patch(fine, seed=seed, shift=1)
        shear = dm.simulate.observe(sky, fine, galaxies_per_arcmin2=4e4, mask=np.sin(2000 * phi) < 0.8, seed=seed)
        write_images(path := tmp_path / f"{seed}.fits", fine.wcs, T=fine.shaped(shear.space().synthesis(sky, fine)[0]))
        table = Table(
            {"ra": np.degrees(phi), "dec": 90 - np.degrees(theta), "e1": shear.shear.real, "e2": shear.shear.imag}
        )
        binned = dm.read_shear(table[shear.mask], axes="west-north", pixel_arcmin=1, sigma_e=7.4e-3)
        spectrum = dm.shear_spectrum(binned, [2000, 4000, 7000], with_maps=path)
        ratios.append(spectrum.cross["e"] / spectrum["ee"])
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, rtol=0.04)


def test_des_y1_agrees_with_namaster_and_crosses_with_planck(data_dir):
    bins = [dm.read_shear(data_dir / f"des_y1_shear_z{number}.fits") for number in (1, 2)]
    reference, planck = Table.read(data_dir / "des_y1_band_powers.csv"), data_dir / "planck_kappa_nside64.fits"
    spectrum = dm.shear_spectrum(bins, np.arange(0, 97, 6), with_maps=planck)
    for name in ("ee", "bb"):
        misses = ((spectrum[name] - reference[name]) / spectrum[f"{name}_error"])[reference["ell_low"] > 0]
        assert np.abs(misses).max() < 0.35 and np.std(misses) < 0.1
    assert np.std(spectrum.cross["b"] / spectrum.cross["b_error"]) == pytest.approx(1, rel=0.35)


def test_the_aperture_mass_turns_from_e_to_b_alike_on_both_geometries():
    for grid, radius in ((dm.HealpixGrid(16), 900), (dm.PlaneGrid.around(32, 1.0), 5)):
        values = np.random.default_rng(0).normal(0, 0.01, 2 * grid.size).view(complex)
        shear = dm.ShearMap(grid, values, np.full(grid.size, 0.01), np.ones(grid.size, bool))
        maps, turned = (
            dm.aperture_mass(own, radius) for own in (shear, replace(shear, shear=grid.handed(np.array(1j)) * values))
        )
        np.testing.assert_allclose(turned.b.kappa, maps.e.kappa, atol=1e-10)
        assert maps.e.ratio.std() == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("method", ["wiener", "sks"])
def test_a_void_is_listed_with_its_depth_and_radius(tmp_path, method):
    grid = dm.PlaneGrid.around(48, 1.0, (150, 2))
    y, x = np.indices(grid.shape) - 24
    hollow = dm.simulate.kappa_from_image(-0.05 * np.exp(-(x**2 + y**2) / 32), grid)
    shear = dm.simulate.observe(hollow, grid, galaxies_per_arcmin2=1000, seed=0)
    dm.reconstruct(shear, method=method).save(tmp_path / "k.fits")
    words = ["peaks", tmp_path / "k.fits", "--voids", "--fwhm-arcmin", 3, "--min-significance", 8]
    status = run(*words, "--out", tmp_path / "v.csv", "--profile", tmp_path / "p.csv")
    assert status == 0
    (void,), variance = Table.read(tmp_path / "v.csv"), 16 + (3 / 2.355) ** 2
    assert void["depth"] == pytest.approx(-0.05 * 16 / variance, rel=0.2)
    assert void["radius_arcmin"] == pytest.approx(1.177 * variance**0.5, rel=0.15)
    profile = Table.read(tmp_path / "p.csv")
    expected = -0.05 * 16 / variance * np.exp(-(profile["radius_arcmin"] ** 2) / (2 * variance))
    np.testing.assert_allclose(profile["kappa"], expected, atol=0.008)


@pytest.mark.long
def test_a_stack_is_measured_from_the_mean_of_the_footprint():
    grid = dm.PlaneGrid.around(32, 1.0, (150, 2))
    y, x = np.indices(grid.shape)
    cluster = dm.simulate.kappa_from_image(0.2 * np.exp(-((x - 8) ** 2 + (y - 16) ** 2) / 32), grid)
    observed = (x < 16).ravel()
    shear = dm.simulate.observe(cluster, grid, galaxies_per_arcmin2=1000, mask=observed, seed=0)
    result = dm.reconstruct(shear, method="wiener", fwhm_arcmin=2)
    theta, phi = grid.centres(np.flatnonzero(observed))
    everywhere = Table({"ra_deg": np.degrees(phi), "dec_deg": 90 - np.degrees(theta)})
    level = result.at(everywhere["ra_deg"], everywhere["dec_deg"]).mean()
    (stack,) = dm.stacked_profile(result, everywhere, [0], samples=8000)  # so deep a field mixes slowly
    assert level > 0.005 and abs(stack["kappa"]) + stack["kappa_error"] < 1e-6 * level
