"""The plane, against lenspack, analytic lenses, dense matrices and the sphere."""

import warnings

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from helpers import assert_close, dense_plane, mock_field, write_images
from lenspack.image.inversion import ks93

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main
from darkmapper_nb.model.penalties import AbsolutePenalty


@pytest.mark.parametrize("shape, padding", [((31, 45), 1), ((32, 45), 1), ((30, 34), 1.3)])
def test_kaiser_squires_is_lenspack_s(shape, padding):
    grid = dm.PlaneGrid.around(shape, 0.5, padding=padding)
    g1, g2 = np.random.default_rng(0).normal(0, 0.1, (2, *shape))
    result = dm.reconstruct(dm.ShearMap(grid, g1 + 1j * g2, 0.1, True), method="sks")
    margins = [(0, whole - side) for whole, side in zip(grid.padded, shape, strict=True)]
    e_mode, b_mode = ks93(np.pad(g1, margins), np.pad(g2, margins))
    for mode, expected in (("E", e_mode), ("B", -b_mode)):  # with east to the left, x and y are HEALPix's mirror image
        assert_close(result.to_image(mode=mode), expected[: shape[0], : shape[1]], 1e-10)


def lens(positions, centre):
    """A compensated Gaussian lens: κ, and the shear on west-north axes, by astropy's spherical trigonometry."""
    u = (positions.separation(centre).arcmin / 2) ** 2 / 2
    towards_centre = np.pi / 2 + positions.position_angle(centre).rad
    return 0.1 * (1 - u) * np.exp(-u), -0.1 * u * np.exp(-u) * np.exp(2j * towards_centre)


@pytest.mark.filterwarnings("ignore::darkmapper_nb.DarkMapperWarning")
@pytest.mark.parametrize("ra, dec", [(40, 0), (200, 60), (0.02, -30), (0, 90), (77, -89.9)])
@pytest.mark.parametrize("cut", [False, True])
def test_an_analytic_lens_has_its_sign_and_size_anywhere(ra, dec, cut):
    rng, centre = np.random.default_rng(0), SkyCoord(ra, dec, unit="deg")
    angle, radius = rng.uniform(0, 2 * np.pi, 60_000), np.radians(14 / 60) * np.sqrt(rng.random(60_000))
    galaxies = centre.directional_offset_by(angle, radius)
    shapes = lens(galaxies, centre)[1]
    table = {"ra": galaxies.ra.deg, "dec": galaxies.dec.deg, "e1": shapes.real, "e2": shapes.imag}
    where = {"centre": (ra, dec), "size_arcmin": 19} if cut else {}
    result = dm.reconstruct(
        dm.read_shear(table, axes="west-north", pixel_arcmin=0.3, sigma_e=0.3, **where), method="sks"
    )
    near = galaxies[radius < np.radians(6 / 60)][:300]
    found, expected = result.at(near.ra.deg, near.dec.deg), lens(near, centre)[0]
    assert np.polyfit(expected, found, 1)[0] == pytest.approx(1, rel=0.01) and np.std(found - expected) < 0.001
    assert np.abs(result.to_image(mode="B")).std() < 0.001 and np.isnan(result.at(ra + 180, -dec))


@pytest.mark.filterwarnings("ignore::darkmapper_nb.DarkMapperWarning")
@pytest.mark.parametrize(
    "turn, parity, frame", [(0, -1, "RA"), (35, -1, "RA"), (110, 1, "RA"), (20, 1, "GLON"), (0, -1, "DEC")]
)
@pytest.mark.parametrize("axes", [None, "west-north", "east-north"])
def test_an_image_may_be_rotated_or_mirrored(tmp_path, turn, parity, frame, axes):
    wcs, cos, sin = WCS(naxis=2), np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.ctype = {"RA": ["RA---TAN", "DEC--TAN"], "DEC": ["DEC--TAN", "RA---TAN"], "GLON": ["GLON-TAN", "GLAT-TAN"]}[
        frame
    ]
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cd = (
        [50, 70],
        [20, 50],
        np.array([[parity * cos, -sin], [parity * sin, cos]]) / 180,
    )
    y, x = np.indices((70, 80))
    positions, centre = wcs.pixel_to_world(x, y).icrs, wcs.pixel_to_world(42, 33).icrs
    kappa, shapes = lens(positions, centre)
    if axes is None:
        shapes = -np.abs(shapes) * np.exp(2j * np.arctan2(y - 33, x - 42))
    write_images(
        tmp_path / "shear.fits",
        wcs,
        G1=shapes.real,
        G2=shapes.imag * (-1 if axes == "east-north" else 1),
        SIGMA=0 * kappa + 1,
    )
    result = dm.reconstruct(dm.read_shear(tmp_path / "shear.fits", axes=axes), method="sks")
    assert_close(result.to_image(), kappa, 1e-3)
    assert result.at(centre.ra.deg, centre.dec.deg) == pytest.approx(0.1, rel=1e-3)

    table = {"x": x.ravel() + 1.0, "y": y.ravel() + 1.0, "e1": shapes.real.ravel(), "e2": shapes.imag.ravel()}
    if axes != "east-north":
        binned = dm.read_shear(table, wcs=wcs, axes=axes, pixel_arcmin=0.7)
        assert dm.reconstruct(binned, method="sks").at(centre.ra.deg, centre.dec.deg) == pytest.approx(0.1, rel=0.07)


def test_x_and_y_in_a_unit_keep_their_own_pixels():
    rng = np.random.default_rng(0)
    (x, y), (e1, e2) = rng.uniform([[-300], [60]], [[600], [540]], (2, 3000)), rng.normal(0, 0.2, (2, 3000))
    shear = dm.read_shear({"X": x, "Y": y, "e1": e1, "e2": e2}, xy_unit="arcsec", pixel_arcmin=1)
    edges = np.arange(60, 541, 60), np.arange(-300, 601, 60)
    count, first, second = (np.histogram2d(y, x, edges, weights=values)[0] for values in (None, e1, e2))
    assert_close(shear.shear, ((first + 1j * second) / count).ravel(), 1e-9)


def test_lone_galaxies_keep_their_weights_and_a_wrong_level_warns():
    table = dm.mocks.MockCluster([], seed=1).catalogue(20)
    shear = dm.read_shear(table, axes="west-north", pixel_arcmin=0.1)
    pixels = shear.grid.locate(np.radians(90 - table["dec"].data), np.radians(table["ra"].data))
    lone = shear.counts[pixels] == 1
    np.testing.assert_allclose(shear.noise[pixels[lone]], 0.37 / np.sqrt(2 * table["weight"][lone]), rtol=0.02)
    assert shear.provenance["noise_level"] == pytest.approx(1, rel=0.03)
    with pytest.warns(dm.DarkMapperWarning, match="noise level at 3"):
        dm.read_shear(table, axes="west-north", pixel_arcmin=0.3, sigma_e=0.19)


def test_the_wiener_map_and_its_errors_match_dense_matrices():
    _, shear = mock_field(10, density=100)
    spectrum = 1e-5 / np.maximum(shear.space().ell, 1) ** 1.2
    matrix, data, covariance, window = dense_plane(shear, spectrum)
    gain = np.linalg.solve(matrix @ covariance @ matrix.T + np.eye(data.size), matrix @ covariance).T
    result = dm.add_errors(dm.reconstruct(shear, method="wiener", spectrum=spectrum, tolerance=1e-16), samples=600)
    assert_close(result.to_image().ravel(), (gain @ data)[window], 1e-7)
    variance = np.diag(covariance - gain @ matrix @ covariance)[window]
    assert np.mean(result.errors.std.ravel() ** 2 / variance) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    "options", [{}, {"method": "wiener", "b_modes": True}, {"method": "skewed"}, {"mu": 3e8, "dilation": 3}]
)
def test_a_saved_field_is_an_image_and_a_whole_result(tmp_path, options):
    result = dm.reconstruct(mock_field()[1], fwhm_arcmin=1.5, **options)
    result = dm.add_errors(result, samples=600) if "b_modes" in options else result
    result.save(tmp_path / "field.fits")
    again = dm.load(tmp_path / "field.fits")
    assert again.summary() == result.summary() and (again.to_image() == result.to_image()).all()
    assert dm.uq.credible_region(again).threshold == dm.uq.credible_region(result).threshold
    with fits.open(tmp_path / "field.fits") as hdus:
        assert len(hdus) == (6 if "b_modes" in options else 3) and (hdus[0].data == result.to_image()).all()
        for hdu in hdus[:-1]:
            assert result.at(*WCS(hdu.header).pixel_to_world_values(3, 20)) == pytest.approx(
                hdus[0].data[20, 3], rel=1e-6
            )


def test_the_paper_s_tests_find_a_real_subclump():
    cluster = dm.mocks.MockCluster([dm.mocks.Halo(1e15, -3), dm.mocks.Halo(8e14, 4)], seed=0, size_arcmin=16)
    result = dm.reconstruct(
        dm.read_shear(cluster.catalogue(300, sigma_e=0.1), axes="west-north", pixel_arcmin=0.8), method="darkmapper"
    )
    region, (ra, dec) = dm.uq.credible_region(result), (150 - 4 / 60 / np.cos(np.radians(30)), 30)
    assert region.test(result.to_image()).objective == pytest.approx(region.map_objective, rel=1e-10)
    assert region.test(dm.uq.remove_feature(result, ra, dec, 2)).verdict == "rejected"
    assert region.test(dm.uq.remove_feature(result, 150, 30.1, 1)).verdict == "inconclusive"
    intervals = dm.uq.local_intervals(region, size_arcmin=3.2)
    mean = result.to_image()[4:8, 8:12].mean()
    assert intervals.lower[1, 2] < mean < intervals.upper[1, 2]
    assert intervals.lower[1, 2] + intervals.upper[1, 2] == pytest.approx(2 * mean, abs=0.2 * intervals.width[1, 2])
    bounds = dm.uq.peak_count_bounds(region, 0.2)
    assert bounds.lower <= bounds.count == 2 <= bounds.upper
    assert dm.uq.smoothing_tests(region, [0, 10]).table["verdict"][1] == "rejected"
    peaks = dm.peak_table(dm.add_errors(result, samples=600), 10)
    assert np.abs(np.sort(peaks["ra_deg"][:2]) - [ra, 150.058]).max() < 0.016


def test_null_tests_noise_maps_and_own_priors_work_on_a_field():
    _, shear = mock_field(density=300)
    flipped = dm.ShearMap(shear.grid, shear.shear.conj(), shear.noise, shear.mask)
    assert dm.b_mode_test(shear, realisations=19).p_value > 0.05
    with warnings.catch_warnings(action="ignore"):
        assert dm.b_mode_test(flipped, realisations=19).p_value == 0.05
        noise = dm.ShearMap(
            shear.grid, dm.simulate.draw_noise(shear.noise, np.random.default_rng(5)), shear.noise, shear.mask
        )
    assert dm.signal_to_noise(noise, fwhm_arcmin=1).ratio.std() == pytest.approx(1, rel=0.12)

    class OwnPrior:
        precision = np.full(shear.space().ell.size, 1e9)
        penalties = (AbsolutePenalty(shear.space().band(np.ones(precision.size)), 3e8),)

    sparse = dm.reconstruct(shear, prior=OwnPrior(), tolerance=1e-5)
    assert sparse.converged and np.mean(np.abs(sparse.to_image()) < 1e-5) > 0.1


def test_reduced_shear_converges_or_says_that_it_cannot():
    def peak(mass, reduced, corrected):
        table = dm.mocks.MockCluster([dm.mocks.Halo(mass)], 0, size_arcmin=16, background=False).catalogue(
            400, sigma_e=0.05, reduced_shear=reduced
        )
        shear = dm.read_shear(table, axes="west-north", pixel_arcmin=0.5)
        return dm.reconstruct(shear, method="sks", reduced_shear=corrected, fwhm_arcmin=1.5).to_image().max()

    with warnings.catch_warnings(action="ignore"):
        assert peak(6e14, True, False) > 1.05 * peak(6e14, False, False)
        assert peak(6e14, True, True) == pytest.approx(peak(6e14, False, False), rel=0.025)
    with pytest.warns(dm.DarkMapperWarning, match="nears or passes 1"):
        peak(3e15, True, True)


TABLE = dm.mocks.MockCluster([], seed=0).catalogue(3)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"pixel_arcmin": 1, "bandlimit": 64}, "bandlimit has no meaning"),
        ({"pixel_arcmin": 1, "grid": "mw"}, "grid has no meaning"),
        ({"pixel_arcmin": 1e-4}, "GB of memory.*larger pixels"),
        ({"pixel_arcmin": 1, "centre": (30, 50), "size_arcmin": 9}, "holds no galaxies"),
        ({"centre": (30, 50), "size_arcmin": 9}, "holds no galaxies"),
        ({"centre": (30, 150), "size_arcmin": 9}, "RA first"),
        ({"size_arcmin": 9}, "both centre and size"),
    ],
)
def test_bad_fields_are_refused(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.read_shear(TABLE, axes="west-north", **options)


def test_the_geometry_is_chosen_and_said():
    with pytest.warns(dm.DarkMapperWarning, match=r"no resolution.*a plane of .* 0\.8′"):
        dm.read_shear(TABLE, axes="west-north")
    with pytest.warns(dm.DarkMapperWarning, match=r"only . pixels.*pixel_arcmin"):
        dm.read_shear(TABLE, axes="west-north", bandlimit=128)
    wide = dict(TABLE.items()) | {"ra": 200 * (TABLE["ra"].data - 149.7), "dec": 100 * (TABLE["dec"].data - 30)}
    with pytest.warns(dm.DarkMapperWarning, match=r"no resolution.*HEALPix nside 16"):
        dm.read_shear(wide, axes="west-north")
    with pytest.raises(dm.InputError, match=r"too spread out.*bandlimit"):
        dm.read_shear(wide, axes="west-north", pixel_arcmin=30)
    with pytest.warns(dm.DarkMapperWarning, match="differs from the sphere"):
        dm.read_shear(wide, axes="west-north", pixel_arcmin=100, centre=(60, 0), size_arcmin=1800)


def test_a_cut_out_is_calibrated_by_the_whole_survey():
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform([[30], [-1]], [[40], [1]], (2, 20_000))
    table = {
        "ALPHA_J2000": ra,
        "DELTA_J2000": dec,
        "e1": 0.01 + 0.05 * np.sign(ra - 35),
        "e2": 0 * ra,
        "weight": 0 * ra + 1,
        "Z_B": 0 * ra + 1,
    }
    with warnings.catch_warnings(action="ignore"):
        shear = dm.read_shear(table, survey="kids-1000", pixel_arcmin=5, centre=(38, 0), size_arcmin=60)
    assert shear.shear[shear.mask].real.mean() == pytest.approx(0.05 / 1.007, rel=0.02)
    assert shear.accounts[0]["dropped"]["outside the field"] == 20_000 - shear.counts.sum()


def test_options_of_the_sphere_are_refused_by_name(tmp_path, capsys):
    _, shear = mock_field(12)
    result = dm.reconstruct(shear, method="wiener")
    calls = {
        "bandlimit": lambda: dm.reconstruct(shear, 64, method="darkmapper"),
        "directions": lambda: dm.reconstruct(shear, directions=2),
        "paper": lambda: dm.reconstruct(shear, method="paper"),
        "nside": lambda: dm.add_errors(result, nside=8),
        "to_image": result.to_healpix,
        "size_arcmin": lambda: dm.uq.local_intervals(dm.uq.credible_region(result), 4),
        "dimension": lambda: dm.uq.credible_region(result, dimension="grid"),
    }
    for name, call in calls.items():
        with pytest.raises(dm.InputError, match=name):
            call()
    TABLE.write(tmp_path / "t.fits")
    command = [
        "map",
        str(tmp_path / "t.fits"),
        "--axes",
        "west-north",
        "--pixel-arcmin",
        "1",
        "--out",
        str(tmp_path / "k.fits"),
    ]
    assert main([*command, "--nside", "8"]) == 2 and "nside has no meaning" in capsys.readouterr().err
    for _ in range(2):
        assert main([*command, "--checkpoint", str(tmp_path / "state")]) == 0


def test_the_density_of_a_field_counts_its_empty_pixels():
    shear = dm.read_shear(dm.mocks.MockCluster([], seed=0).catalogue(30), axes="west-north", pixel_arcmin=0.2)
    assert shear.mask.mean() < 0.8 and "(30 per arcmin²)" in shear.summary()["galaxies"]
