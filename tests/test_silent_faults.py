"""Inputs that could give a wrong number with no warning, each with its right value."""

import resource
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, vstack
from helpers import COMMAND, assert_close

import darkmapper_nb as dm
from darkmapper_nb.geometry.tangent_plane import tangent_wcs

WCS = tangent_wcs(150, 30, 1.0, (0, 0))
Doubt = dm.DarkMapperWarning


def field(count=5000, einstein_radius=0.0, noise=0.25, seed=0):
    """Reduced shear around an isothermal sphere, over 24′."""
    rng = np.random.default_rng(seed)
    offset = rng.uniform(-12, 12, 2 * count).view(complex)
    kappa = einstein_radius / (2 * np.abs(offset).clip(0.7))
    shapes = -kappa / (1 - kappa) * (offset / np.abs(offset)) ** 2 + rng.normal(0, noise, 2 * count).view(complex)
    ra, dec = WCS.pixel_to_world_values(offset.real, offset.imag)
    return Table({"ra": ra, "dec": dec, "e1": shapes.real, "e2": shapes.imag})


def read(table, **options):
    return dm.read_shear(table, **{"axes": "west-north", "pixel_arcmin": 1} | options)


@pytest.mark.parametrize("failed, chunk_rows", [((0, 0), 2**18), ((-1, -1), 900), ((0.3, 0.7), 2**18)])
def test_failed_shapes_are_dropped_and_rounded_ones_are_not(failed, chunk_rows):
    table = field()
    table["e1"][::5], table["e2"][::5] = failed
    with pytest.warns(Doubt, match="1,000 rows have exactly the same shape"):
        shear = read(table, chunk_rows=chunk_rows, centre=(150, 30), size_arcmin=26)
    assert_close(shear.shear, read(table[np.arange(5000) % 5 > 0], centre=(150, 30), size_arcmin=26).shear, 1e-12)
    table = field()
    table.round({"e1": 1, "e2": 1})
    assert read(table).counts.sum() == 5000


@pytest.mark.parametrize("stray", [(151.0, 31.0), (0.0, 0.0)])
def test_a_stray_position_does_not_set_the_size(stray):
    table = field()
    table["ra"][9], table["dec"][9] = stray
    with pytest.warns(Doubt, match="1 stray"):
        assert max(read(table).grid.shape) <= 25


@pytest.mark.parametrize(
    "names, expected",
    [
        (["e{}_corr", "e{}_err"], "e1=e1_corr"),
        (["g{}_1p", "g{}_noshear"], "e1=g1_noshear"),
        (["e{}", "e{}_corr"], "e1=E1_COLUMN"),
        (["r_hsmShapeRegauss_e{}"], "--shapes distortion"),
    ],
)
def test_inspect_names_the_shapes_or_says_that_it_cannot(tmp_path, names, expected):
    table = field(300)
    shapes = {name.format(k): table[f"e{k}"] for name in names for k in (1, 2)}
    Table({"ra": table["ra"], "dec": table["dec"]} | shapes).write(tmp_path / "g.fits")
    inspection = dm.inspect_file(tmp_path / "g.fits")
    assert expected in inspection.command and ("unsure" in inspection.facts) == ("COLUMN" in expected)


def test_rubin_keeps_bright_resolved_galaxies_on_west_north_axes():
    table, images = field(3000, 0.3), []
    for step, (first, second) in {"ns": (0, 0), "1p": (1, 0), "1m": (-1, 0), "2p": (0, 1), "2m": (0, -1)}.items():
        image = Table({"ra": table["ra"], "dec": table["dec"], "gauss_g1": table["e1"] + 0.01 * first})
        image["gauss_g2"], image["metaStep"], image["is_primary"] = table["e2"] + 0.01 * second, step, True
        image["gauss_flags"], image["mfrac"], image["gauss_psfReconvolved_T"] = 0, 0.0, 0.4
        image["gauss_T"], image["gauss_snr"] = np.tile([[0.1, 0.5, 0.5], [50, 5, 50]], 1000)
        images.append(image)
    assert_close(dm.read_shear(vstack(images), survey="rubin", pixel_arcmin=1).shear, read(table[2::3]).shear, 1e-9)


def test_disc_mass_undoes_reduced_shear_and_says_what_it_cannot_do():
    shear = read(field(150_000, 0.6, noise=1e-4), pixel_arcmin=0.2, sigma_e=0.3)
    truth = 0.6 / 1.2 - 0.6 / (6 + 11)
    assert dm.disc_mass(shear, 150, 30, 1.2, (6, 11)).contrast == pytest.approx(truth, rel=0.02)
    assert dm.disc_mass(shear, 150, 30, 1.2, (6, 11), reduced_shear=False).contrast > 1.1 * truth
    with pytest.warns(Doubt, match="under two pixels"):
        dm.disc_mass(shear, 150, 30, 0.3, (6, 11), reduced_shear=False)
    with pytest.raises(dm.InputError, match="no option sample"):
        dm.disc_mass(shear, 150, 30, 1.2, (6, 11), sample=9)


def test_other_projections_frames_and_chips_are_refused_by_name(tmp_path):
    header, image = WCS.to_header(), np.random.default_rng(0).normal(0, 0.1, (8, 8))
    stretched, ecliptic, other_chip = header.copy(), header.copy(), header.copy()
    stretched.update(CTYPE1="RA---CAR", CTYPE2="DEC--CAR", CRVAL2=0, CRPIX2=-3000, LONPOLE=0)
    ecliptic.update(CTYPE1="ELON-TAN", CTYPE2="ELAT-TAN")
    for wcs, name in ((stretched, "CAR"), (ecliptic, "ELON")):
        with pytest.raises(dm.InputError, match=name):
            dm.ShearMap.from_images(image, image.T, wcs=wcs, noise=0.1)
    other_chip["CRPIX1"] = -2000
    fits.HDUList([fits.PrimaryHDU(image, header), fits.ImageHDU(image, other_chip)]).writeto(tmp_path / "chips.fits")
    with pytest.raises(dm.InputError, match="2 extensions with different"):
        dm.Catalogue("unread.csv", wcs=tmp_path / "chips.fits")
    table = field()
    table.rename_columns(["ra", "dec"], ["glon", "glat"])
    with pytest.raises(dm.InputError, match="galactic positions"):
        read(table, columns={"ra": "glon", "dec": "glat"})


def test_one_cluster_listed_many_times_is_one_trial():
    result, rng = dm.reconstruct(read(field(), pixel_arcmin=0.5), method="sks", fwhm_arcmin=3), np.random.default_rng(0)
    verdicts = 0
    for centre in rng.uniform(-9, 9, (12, 2, 1)):
        ra, dec = WCS.pixel_to_world_values(*rng.normal(centre, 0.5, (2, 20)))
        verdicts += dm.check_result(result, {"ra": ra, "dec": dec}, realisations=49).findings[-1].passed is not None
    assert verdicts <= 1


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2))])
def test_reduced_shear_rounds_settle_on_a_strong_lens(seed):
    shear = read(field(40_000, 0.7, noise=0.2, seed=seed), pixel_arcmin=0.4)
    assert dm.reconstruct(shear, method="lognormal", reduced_shear=True).converged


def test_x_and_y_come_back_as_x_and_y():
    table = field(20_000, 0.4)
    x, y = WCS.world_to_pixel_values(table["ra"], table["dec"])
    shear = dm.read_shear(
        {"x": 60 * x + 900, "y": 60 * y - 300, "e1": table["e1"], "e2": table["e2"]}, xy_unit="arcsec", pixel_arcmin=0.5
    )
    result = dm.reconstruct(shear, method="sks", fwhm_arcmin=2)
    peak, panel = dm.list_peaks(result)[0], result.plot().axes[0]
    assert abs(peak["x"] - 900) < 40 and abs(peak["y"] + 300) < 40
    assert panel.get_xlabel() == "x (arcsec)" and np.mean(panel.get_xlim()) == pytest.approx(900, rel=0.03)


@pytest.mark.long
def test_peaks_of_a_finely_binned_map_are_ranked_at_a_scale_that_suits_it():
    result = dm.reconstruct(read(field(8000, 0.3), pixel_arcmin=0.12), method="lognormal")
    peaks = dm.list_peaks(result)
    assert peaks.meta["FWHM"] > 1 and peaks["significance"][0] > 6 and abs(peaks["dec_deg"][0] - 30) < 0.01


def test_many_bins_of_one_field_are_one_field():
    table = field(20_000, 0.4)
    table["z"] = np.random.default_rng(1).random(len(table))
    bins = dm.read_shear_bins(table, np.linspace(0, 1, 101), axes="west-north", pixel_arcmin=1.5)
    assert dm.reconstruct_bins(bins, method="wiener").summary()["fields detected"] == "1"


def test_absurd_requests_are_refused_at_once(tmp_path):
    with pytest.raises(dm.InputError, match="bins is 9,999"):
        dm.read_shear_bins("unread.fits", np.linspace(0, 1, 10_000))
    with pytest.raises(dm.InputError, match="samples is"):
        dm.add_errors(dm.reconstruct(read(field(500, 1)), method="wiener"), samples=10**12)
    field(500).write(tmp_path / "g.fits")
    arguments = ["map", "g.fits", "--axes", "west-north", "--nside", "2048", "--out", "k.fits"]
    done = subprocess.run(
        COMMAND + arguments,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2),
    )
    assert done.returncode == 2 and "needs about" in done.stderr
