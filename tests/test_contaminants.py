"""Contaminants, from a catalogue's columns to a checked map and a cluster's mass."""

import pickle
from dataclasses import replace

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close, dense_plane, mock, write_images, write_shear

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main

CENTRE, LEAKAGE = (150.0, 30.0), 0.3


def with_psf_and_tiles(galaxies, leakage=LEAKAGE, offset_rms=0.02):
    """A PSF that turns across the field, and sixteen tiles whose edges cut through the pixels."""
    west = (CENTRE[0] - galaxies["ra"].value) * 60 * np.cos(np.radians(CENTRE[1]))
    north = (galaxies["dec"].value - CENTRE[1]) * 60
    psf = 0.02 + 0.08 * np.exp(1j * (west / 2 + north / 3))
    tile = (4 * ((west + 15.4) // 7.7) + (north + 15.4) // 7.7).astype(int)
    offsets = np.random.default_rng(1).normal(0, offset_rms, 32).view(complex)
    added, table = leakage * psf + offsets[tile], galaxies.copy()
    table["e1"], table["e2"] = table["e1"] + added.real, table["e2"] + added.imag
    table["psf_e1"], table["psf_e2"], table["tile"] = psf.real, psf.imag, [f"T{number:02}" for number in tile]
    return table, offsets


FIELD = dm.mocks.MockCluster([dm.mocks.Halo(6e14)], seed=3)
CLEAN = FIELD.catalogue(30)
DIRTY, OFFSETS = with_psf_and_tiles(CLEAN)
HOW = {"axes": "west-north", "pixel_arcmin": 1.0}
FLAGS = ["--axes", "west-north", "--pixel-arcmin", "1"]


def run(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("axes", ["west-north", "east-north", "iau"])
@pytest.mark.parametrize("pixels", [{"pixel_arcmin": 2}, {"nside": 256, "bandlimit": 8}])
def test_the_contaminants_are_binned_as_the_shapes_are(axes, pixels):
    clean, dirty = (dm.read_shear(table, axes=axes, sigma_e=0.37, **pixels) for table in (CLEAN, DIRTY))
    leaky = dm.read_shear(with_psf_and_tiles(CLEAN, offset_rms=0)[0], axes=axes, sigma_e=0.37, **pixels)
    known = dirty.catalogue_contaminants
    assert_close(LEAKAGE * known.patterns[0], (leaky.shear - clean.shear)[clean.mask], 1e-6)
    offsets = OFFSETS[[int(name[1:]) for name in known.tiles]]
    assert_close(np.abs(known.shares @ offsets), np.abs(dirty.shear - leaky.shear)[clean.mask], 1e-3)
    assert dirty.noise_model is None and clean.catalogue_contaminants is None


def test_the_wiener_map_and_the_amplitudes_match_dense_matrices():
    shear = dm.with_contaminants(dm.read_shear(DIRTY, axes="west-north", pixel_arcmin=2.5), "psf,tile,constant")
    spectrum, model = dm.simulate.spectrum_in(shear.space()), shear.noise_model
    result = dm.reconstruct(shear, method="wiener", spectrum=spectrum, tolerance=1e-12)

    matrix, data, prior, window = dense_plane(shear, spectrum)
    noise = np.tile(shear.noise[shear.mask], 2)[:, None]
    free = np.hstack([model.patterns.real, model.patterns.imag]).T / noise
    tiles = np.kron(np.eye(2), model.shares.toarray()) * model.tile_rms / noise
    inverse = np.linalg.inv(matrix @ prior @ matrix.T + tiles @ tiles.T + np.eye(data.size))
    covariance = np.linalg.inv(free.T @ inverse @ free)
    amplitudes = covariance @ free.T @ inverse @ data
    assert_close(result.to_image().ravel(), (prior @ matrix.T @ inverse @ (data - free @ amplitudes))[window], 1e-4)
    assert_close(result.nuisances.table["amplitude"][:3], amplitudes, 1e-4)
    # The errors are under the spectrum that the shear shows, which its cluster raises above this one.
    np.testing.assert_allclose(result.nuisances.table["error"][:3], np.sqrt(np.diag(covariance)), rtol=0.3)


@pytest.mark.parametrize("method", ["lognormal", "wiener", "darkmapper", "sks"])
def test_every_method_is_rid_of_them(method, tmp_path):
    clean, dirty = (dm.read_shear(table, **HOW) for table in (CLEAN, DIRTY))
    how = {"method": method, "fwhm_arcmin": 3, "reduced_shear": False}
    dm.reconstruct(dm.with_contaminants(dirty, "psf,tile"), **how).save(tmp_path / "k.fits")
    result = dm.load(tmp_path / "k.fits")
    wanted, ignored = (dm.reconstruct(own, marginalise=False, **how) for own in (clean, dirty))
    added = ignored.to_image() - wanted.to_image()
    assert np.std(result.to_image() - wanted.to_image()) < 0.5 * added.std()
    assert np.corrcoef(fits.getdata(tmp_path / "k.fits", "CONTAMINATION").ravel(), added.ravel())[0, 1] > 0.8
    assert_close(result.shear.shear, dirty.shear, 1e-12)

    value, error = result.nuisances["psf"]
    assert value == pytest.approx(LEAKAGE, abs=3 * error) and error < 0.04
    tiles = Table.read(tmp_path / "k.fits", hdu="NUISANCES")[2:]
    truths = [OFFSETS.view(float)[2 * int(name[6:8]) + int(name[-1]) - 1] for name in tiles["name"]]
    assert np.std((tiles["amplitude"] - truths) / tiles["error"]) == pytest.approx(1, abs=0.4)


def test_a_sparse_map_adds_the_errors_of_what_it_subtracted():
    shear = dm.with_contaminants(dm.read_shear(DIRTY, axes="west-north", pixel_arcmin=2), "psf,tile")
    how = {"mu": dm.reconstruct(shear, method="darkmapper").prior.mu, "fwhm_arcmin": 8}
    result = dm.reconstruct(shear, **how)
    as_if_known = dm.reconstruct(result.fit.shears[0], **how)
    wider, narrower = (dm.add_errors(own, samples=200).errors.std.mean() for own in (result, as_if_known))
    assert wider > 1.1 * narrower
    plain = result.fit.shears[0]
    for noise_of in (
        lambda own: dm.signal_to_noise(own, fwhm_arcmin=8).noise.mean(),
        lambda own: dm.aperture_mass(own, 10).e.noise.mean(),
        lambda own: dm.disc_mass(own, *CENTRE, 5, (8, 12), reduced_shear=False).error,
    ):
        assert 1.03 < noise_of(shear) / noise_of(plain) < 3


def test_the_prior_and_the_spectrum_do_not_take_up_what_is_marginalised():
    _, clean = mock(64, density=0.3, seed=2)
    pixels = np.flatnonzero(clean.mask)
    rng, tiles = np.random.default_rng(0), hp.ang2pix(8, *clean.grid.centres(pixels))
    offsets = rng.normal(0, 1.5e-3, 2 * 768).view(complex)
    shapes = clean.shear[pixels] + offsets[tiles]
    theta, phi = clean.grid.centres(pixels)
    table = {"ra": np.degrees(phi), "dec": 90 - np.degrees(theta), "e1": shapes.real, "e2": shapes.imag, "tile": tiles}
    read = dm.read_shear(table, axes="healpix", nside=32)
    dirty = replace(clean, shear=read.shear, catalogue_contaminants=read.catalogue_contaminants)
    fitted = dm.with_contaminants(dirty, "tile")
    assert fitted.noise_model.tile_rms == pytest.approx(1.5e-3, rel=0.15)

    priors = [dm.reconstruct(own, method="wiener").prior.spectrum[4:24].mean() for own in (clean, dirty, fitted)]
    assert priors[1] > 1.6 * priors[0] and priors[2] == pytest.approx(priors[0], rel=0.25)
    wanted, ignored, found = (
        dm.shear_spectrum(own, [4, 12, 24, 64], realisations=40, marginalise=False) for own in (clean, dirty, fitted)
    )
    assert (ignored["bb"] / ignored["bb_error"]).max() > 10
    assert np.abs(found["bb"] / found["bb_error"]).max() < 3
    assert np.abs((found["ee"] - wanted["ee"]) / found["ee_error"]).max() < 3


def test_the_shell_finds_a_leakage_and_then_marginalises_it(tmp_path, capsys):
    DIRTY.write(shapes := tmp_path / "shapes.fits")
    assert run("map", shapes, *FLAGS, "--method", "wiener", "--out", tmp_path / "plain.fits") == 0
    assert "NUISANCES" not in [hdu.name for hdu in fits.open(tmp_path / "plain.fits")]
    capsys.readouterr()
    assert run("check", tmp_path / "plain.fits", "--strict", "--realisations", 49, "--plot", tmp_path / "c.png") == 1
    said = capsys.readouterr().out
    assert "--marginalise psf" in said and "--marginalise tile" in said and "multiplicative bias" in said
    assert (tmp_path / "c.png").stat().st_size > 10_000

    words = ["--method", "wiener", "--marginalise", "psf,tile", "--checkpoint", tmp_path / "state"]
    assert run("map", shapes, *FLAGS, *words, "--out", tmp_path / "k.fits") == 0
    assert "amplitude of psf 0." in capsys.readouterr().out
    assert run("check", tmp_path / "k.fits", "--strict", "--realisations", 49) == 0
    assert run("plot", tmp_path / "k.fits", "--layer", "CONTAMINATION", "--out", tmp_path / "layer.png") == 0
    assert run("compare", shapes, *FLAGS, "--marginalise", "psf,tile", "--methods", "wiener", "--splits", 1) == 0
    assert run("map", shapes, *FLAGS, "--marginalise", "seeing", "--out", tmp_path / "bad.fits") == 2


def test_held_out_scores_give_no_credit_for_fitting_a_contaminant():
    how = {"methods": ["wiener"], "splits": 2, **HOW}
    clean, ignored = (dm.cross_validate(table, marginalise=False, **how)["score"][0] for table in (CLEAN, DIRTY))
    assert ignored > 1.3 * clean > 1.3 * dm.cross_validate(DIRTY, marginalise="psf,tile", **how)["score"][0] > 0


def test_each_bin_has_its_own_amplitudes_and_its_own_test(tmp_path):
    near, far = with_psf_and_tiles(CLEAN[::2], 0.4, 0)[0], with_psf_and_tiles(CLEAN[1::2], 0, 0)[0]
    grid = dm.PlaneGrid.around(20, 1.5, CENTRE)
    bins = [dm.read_shear(table, axes="west-north", grid=grid) for table in (near, far)]
    ignored = dm.reconstruct_bins(bins, marginalise=False)
    found = {own.name: own for own in dm.check_result(ignored, realisations=49).findings}
    assert not found["psf"].passed and "bin 1" in found["psf"].words and "differ" in found["psf"].words

    dm.reconstruct_bins(dm.with_contaminants(bins, "psf"), haloes_at=CENTRE).save(tmp_path / "k.fits")
    rows = Table.read(tmp_path / "k_all.fits", hdu="NUISANCES")
    assert list(rows["name"]) == ["psf_z1", "psf_z2"] and (abs(rows["amplitude"] - [0.4, 0]) < 3 * rows["error"]).all()
    assert dm.check_result(dm.load(tmp_path / "k_z2.fits"), realisations=49).passed
    again = dm.reconstruct_bins(bins, like=dm.load(tmp_path / "k_all.fits"))
    assert again[0].nuisances["psf"] == pytest.approx(tuple(rows[0])[1:], rel=0.01)


def test_another_sky_inherits_the_contaminants_of_the_result_that_it_is_like():
    shear = dm.with_contaminants(dm.read_shear(DIRTY, **HOW), "psf,tile")
    result = pickle.loads(pickle.dumps(dm.reconstruct(shear, method="wiener")))
    other = dm.simulate.observe(
        dm.simulate.lognormal_patch(shear.grid, seed=0), shear.grid, galaxies_per_arcmin2=30, seed=0
    )
    again = dm.reconstruct(other, like=result)
    value, error = again.nuisances["psf"]
    assert abs(value) < 3 * error and again.shear.noise_model.tile_rms == shear.noise_model.tile_rms


def test_a_tangential_psf_no_longer_adds_to_a_mass():
    west = (CENTRE[0] - CLEAN["ra"].value) * 60 * np.cos(np.radians(CENTRE[1]))
    psf, leaky = -0.05 * ((west + 60j * (CLEAN["dec"].value - CENTRE[1])) / 16) ** 2, CLEAN.copy()
    leaky["psf_e1"], leaky["psf_e2"] = psf.real, psf.imag
    worse = leaky.copy()
    worse["e1"], worse["e2"] = leaky["e1"] + 0.4 * psf.real, leaky["e2"] + 0.4 * psf.imag
    how = {"z_lens": 0.3, "z_source": 1.0, "axes": "west-north"}
    clean, ignored = (dm.fit_haloes(table, CENTRE, marginalise=False, **how) for table in (leaky, worse))
    none, much = (dm.fit_haloes(table, CENTRE, **how) for table in (leaky, worse))
    assert ignored["mass"][0] > 1.1 * clean["mass"][0] and much["mass"][0] == pytest.approx(none["mass"][0], rel=0.02)
    assert_close(much.profiles[0]["g_t"], none.profiles[0]["g_t"], 0.01)
    assert much.profiles[0]["g_t_error"][-1] > 1.1 * clean.profiles[0]["g_t_error"][-1]

    of_pixels = dm.fit_haloes(dm.read_shear(DIRTY, **HOW), CENTRE, z_lens=0.3, z_source=1.0, marginalise="psf,tile")
    for fit in (of_pixels, dm.fit_haloes(DIRTY, CENTRE, marginalise="psf,tile", **how)):
        assert fit["mass_low_95"][0] < clean["mass"][0] < fit["mass_high_95"][0]


@pytest.fixture(scope="module")
def sphere():
    """A mock, and a smooth pattern of two components with one of one, as T, Q and U."""
    _, shear = mock(32, density=3.0)
    alm = np.random.default_rng(0).normal(size=(3, 2 * hp.Alm.getsize(8))).view(complex)
    return shear, hp.alm2map(alm, 64) * 1e-3


@pytest.mark.parametrize("coord", ["C", "G", "E"])
def test_maps_in_any_frame_and_resolution_give_their_amplitudes(sphere, coord, tmp_path):
    shear, maps = sphere
    seeing, q, u = hp.ud_grade(maps, 16)
    write_shear(tmp_path / "shear.fits", replace(shear, shear=shear.shear + 0.5 * (q + 1j * u) - 0.7j * seeing))
    turned = hp.Rotator(coord=["C", coord]).rotate_map_alms(maps, use_pixel_weights=False, lmax=8)
    hp.write_map(tmp_path / "stars.fits", turned[1:], column_names=["E1", "E2"], coord=coord)
    hp.write_map(tmp_path / "seeing.fits", hp.reorder(turned[0], r2n=True), nest=True, coord=coord)
    flags = ["--contaminant", tmp_path / "stars.fits", "--contaminant", tmp_path / "seeing.fits"]
    assert run("map", tmp_path / "shear.fits", "--method", "wiener", *flags, "--out", tmp_path / "k.fits") == 0
    found = dm.load(tmp_path / "k.fits").nuisances
    assert [found[name][0] for name in ("stars", "seeing_e1", "seeing_e2")] == pytest.approx([0.5, 0, -0.7], abs=0.02)


def test_an_image_on_other_axes_gives_its_amplitude(tmp_path):
    shear = dm.read_shear(with_psf_and_tiles(CLEAN, offset_rms=0)[0], **HOW)
    wcs = dm.PlaneGrid.around(100, 0.5, CENTRE).wcs
    wcs.wcs.pc = [[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]]
    ra, dec = wcs.pixel_to_world_values(*np.indices((100, 100))[::-1])
    x_axis = (ra[50, 49] - ra[50, 50]) * np.cos(np.radians(30)) + 1j * (dec[50, 50] - dec[50, 49])
    on_sky = 0.02 + 0.08 * np.exp(1j * ((150 - ra) * 30 * np.cos(np.radians(30)) + (dec - 30) * 20))
    psf = on_sky * np.exp(-2j * np.angle(x_axis))
    path = write_images(tmp_path / "stars.fits", wcs, PSF_E1=psf.real, PSF_E2=psf.imag)
    value, error = dm.reconstruct(dm.with_contaminants(shear, (), path), method="wiener").nuisances["stars"]
    assert value == pytest.approx(LEAKAGE, abs=3 * error) and error < 0.04


def test_contaminants_that_cannot_be_used_as_they_are_say_so(sphere, tmp_path):
    shear, maps = sphere
    north = np.arange(maps.shape[1]) < maps.shape[1] / 2
    cases = {
        "has no value for \\d+% of the shear": np.where(north, maps[0], hp.UNSEEN),
        "has no value for \\d+%": np.where(north, 0.9 + maps[0], 0),
        "is constant": np.full(north.size, 0.9),
    }
    for words, values in cases.items():
        hp.write_map(tmp_path / "seeing.fits", values, overwrite=True)
        with pytest.warns(dm.DarkMapperWarning, match=words):
            dm.with_contaminants(shear, (), [tmp_path / "seeing.fits"])
    hp.write_map(tmp_path / "none.fits", np.full(12, hp.UNSEEN))
    for words, arguments in {
        "covers none": ((), tmp_path / "none.fits"),
        "no psf column was read": ("psf",),
        "no tile column": (["tile"],),
        "has shape": ((), {"depth": np.ones(5)}),
    }.items():
        with pytest.raises(dm.InputError, match=words):
            dm.with_contaminants(shear, *arguments)


def test_check_tells_a_mirrored_map_from_a_right_one(sphere):
    shear, maps = sphere
    _, q, u = hp.ud_grade(maps, 16)
    result = dm.reconstruct(replace(shear, shear=shear.shear + 0.1 * (q + 1j * u)), method="wiener")
    given = {"right": q + 1j * u, "mirrored": q - 1j * u, "other": hp.ud_grade(maps[0], 16)}
    checks = dm.check_result(result, contaminants=given, realisations=49)
    found = {own.name: own for own in checks.findings}
    assert "follows it" in found["right"].words and "mirror image" in found["mirrored"].words and found["other"].passed
    assert "Not tested: PSF leakage" in checks.verdict


def test_rows_without_a_psf_or_a_tile_are_kept_and_counted():
    table = DIRTY.copy()
    table["psf_e1"][:70], table["psf_e2"][70:90], table["tile"][:30] = np.nan, -9999, ""
    table["tile"][40] = "one"
    shear = dm.read_shear(table, **HOW)
    assert_close(shear.shear, dm.read_shear(DIRTY, **HOW).shear, 1e-12)
    with pytest.warns(dm.DarkMapperWarning) as caught:
        result = dm.reconstruct(dm.with_contaminants(shear, "psf,tile"), method="wiener")
    assert [str(own.message)[:11] for own in caught[:2]] == ["90 galaxies", "30 galaxies"]
    value, error = result.nuisances["tile:one_e1"]  # one galaxy says nothing, so its tile keeps the prior
    assert abs(value) < 0.3 * error and error == pytest.approx(result.nuisances["tile_rms"][0], rel=0.02)
    declined = {"psf_e1": "none", "psf_e2": "none", "tile": "none", "weight": "weight"}
    assert dm.read_shear(table, columns=declined, **HOW).catalogue_contaminants is None


PRESETS = {
    "kids-1000": ("e1", "e2", "PSF_e1", "PSF_e2", "THELI_NAME"),
    "kids-legacy": ("e1", "e2", "PSF_e1", "PSF_e2", "THELI_NAME"),
    "cfhtlens": ("e1", "e2", "PSF_e1", "PSF_e2", "field"),
    "des-y3": ("e_1", "e_2", "psf_e1", "psf_e2", "tilename"),
    "des-y6": ("gauss_g_1", "gauss_g_2", "psfrec_g_1", "psfrec_g_2", "tilename"),
}


@pytest.mark.parametrize("survey", PRESETS)
def test_a_preset_reads_its_own_psf_and_tiles(survey, tmp_path):
    """The PSF is a copy of the shapes, so its pattern must follow the map, with any mean removed from both."""
    path, (e1, e2, *added) = tmp_path / "mock", PRESETS[survey]
    skies = dm.mocks.survey_skies(survey, 8, seed=0)
    dm.mocks.write_mock_catalogue(path, skies, survey=survey, footprint=np.arange(48) < 6, rows=3000, seed=0)

    def columns(table):
        values = table[e1][:] / 3, table[e2][:] / 3, np.array([b"A", b"B", b"C"])[np.arange(len(table[e1])) % 3]
        return dict(zip(added, values, strict=True))

    if survey.startswith("des"):
        with h5py.File(path, "r+") as file:
            groups = []
            file.visititems(lambda name, member: groups.append(member.parent) if name.endswith(f"/{e1}") else None)
            for group in groups:
                group.update(columns(group))
    else:
        table = Table.read(path, format="fits")
        table.update(columns(table))
        table.write(path, format="fits", overwrite=True)
    shear = dm.read_shear(path, survey=survey, nside=8)
    known = shear.catalogue_contaminants
    assert sorted(known.tiles) == ["A", "B", "C"]
    assert np.corrcoef(known.patterns[0].view(np.float32), shear.shear[shear.mask].view(float))[0, 1] > 0.99
