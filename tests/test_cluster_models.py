"""Centres, shapes, priors, members and stacks, against CLMM, on mocks and on observed clusters."""

import clmm
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, vstack
from scipy import ndimage

import darkmapper_nb as dm
from darkmapper_nb.clusters.cut_outs import BOOST_RADII_MPC, Boost, HaloOnSky, Miscentring
from darkmapper_nb.commands.cli import main
from darkmapper_nb.lensing.distances import Distances
from darkmapper_nb.lensing.haloes import Lens

Halo, CENTRE = dm.mocks.Halo, (150.0, 30.0)
HOW = {"z_lens": 0.3, "z_source": 1.0, "axes": "west-north"}
ARCMIN_PER_MPC = 3.627  # at z = 0.3


def shapes_of(haloes, seed=0, centre=CENTRE, z_source=1.0, density=20, sigma_e=0.1):
    mock = dm.mocks.MockCluster(haloes, seed, centre, 20, z_source, background=False)
    return mock.catalogue(density, sigma_e=sigma_e, reduced_shear=True)


def run(*words):
    return main([str(word) for word in words])


def test_miscentring_and_the_boost_are_clmm_s():
    cosmology, distances = clmm.Cosmology(H0=70, Omega_dm0=0.25, Omega_b0=0.05), Distances((70, 0.3))
    radii = np.array([0.3, 0.8, 2.0])

    def of_clmm(offset):
        how = {"delta_mdef": 200, "massdef": "critical", "r_mis": offset}
        return clmm.compute_excess_surface_density(radii, 5e14, 4, 0.3, cosmology, **how)

    def ours(**changes):
        halo, log_radius = HaloOnSky(Lens(5e14, 4, 0.3), 1, 1, **changes), np.log(radii / distances.mpc_per_arcmin(0.3))
        return halo.lensing(log_radius, np.ones(3, complex), distances)[1].real

    nodes, weights = np.polynomial.legendre.leggauss(24)
    offsets = 0.9 * (nodes + 1)
    wrong = (0.9 * weights * offsets / 0.16 * np.exp(-(offsets**2) / 0.32)) @ [of_clmm(offset) for offset in offsets]
    np.testing.assert_allclose(ours(miscentring=Miscentring(0.6, 0.4)), 0.4 * of_clmm(None) + 0.6 * wrong, rtol=0.015)
    boost = clmm.utils.compute_powerlaw_boost(radii, r_scale=0.5, boost0=0.25, alpha=-1.2)
    np.testing.assert_allclose(
        ours(boost=Boost(0.25, (BOOST_RADII_MPC / 0.5) ** -1.2)), of_clmm(None) / boost, rtol=0.003
    )


class Ellipse:
    """A halo of axis ratio 0.5, stretched 30° east of north, whose shear is by Fourier transform."""

    def kappa(self, west, north):
        turned = (north - 1j * west) * np.exp(-1j * np.radians(30))
        return Halo(1e15).profiles(np.sqrt(turned.real**2 / 2 + 2 * turned.imag**2))[0]

    def lensing(self, west, north, z_source):
        y, x = (np.indices((512, 512)) - 255.5) / 8
        wave = np.fft.fftfreq(512) + 1j * np.fft.fftfreq(512)[:, None]
        modes = np.fft.fft2(self.kappa(x, y) - Halo(1e15).lensing(x, y)[0]) * np.exp(2j * np.angle(wave))
        added = ndimage.map_coordinates(np.fft.ifft2(modes), 8 * np.array([north, west]) + 255.5, order=1)
        return self.kappa(west, north), Halo(1e15).lensing(west, north)[1] + added


def test_an_ellipse_is_found_from_a_wrong_centre_and_written_from_the_shell(tmp_path):
    shapes_of([Ellipse()]).write(tmp_path / "shapes.fits")
    words = ["mass", tmp_path / "shapes.fits", "--axes", "west-north", "--z-lens", 0.3, "--z-source", 1]
    words += ["--at", "150.02,30.02", "--centre-error-arcmin", 1, "--elliptical", "--concentration", "free"]
    outputs = ["--out", tmp_path / "m.csv", "--save-samples", tmp_path / "s.csv", "--plot", tmp_path / "m.png"]
    assert run(*words, *outputs) == 0
    (row,), samples = Table.read(tmp_path / "m.csv"), Table.read(tmp_path / "s.csv")
    assert row["axis_ratio"] == pytest.approx(0.5, abs=0.05) and row["angle_deg"] == pytest.approx(30, abs=4)
    assert (
        row["mass"] == pytest.approx(1e15, rel=0.1) and row["p_value"] > 0.01 and "free" in row["concentration_prior"]
    )
    assert np.average(samples["dec_deg"], weights=samples["weight"]) == pytest.approx(30, abs=0.1 / 60)
    assert len(Table.read(tmp_path / "s_covariance.csv")) == len(Table.read(tmp_path / "s_profiles.csv")) ** 2
    with pytest.warns(dm.DarkMapperWarning, match="fits poorly"):
        dm.fit_haloes(tmp_path / "shapes.fits", CENTRE, marginalise_sky=False, **HOW)


def test_a_map_keeps_a_halo_s_shape():
    shear = dm.read_shear(shapes_of([Ellipse()], sigma_e=0.2), axes="west-north", pixel_arcmin=0.5)
    result = dm.reconstruct(shear, method="wiener", haloes=True, reduced_shear=True)
    ra, dec = shear.grid.wcs.pixel_to_world_values(*np.indices(shear.grid.shape)[::-1])
    truth = Ellipse().kappa((150 - ra) * 60 * np.cos(np.pi / 6), (dec - 30) * 60)
    ring = (np.hypot(ra - 150, dec - 30) > 1 / 60) & (truth > 0.03)
    round_one = Halo(1e15).lensing((150 - ra) * 60 * np.cos(np.pi / 6), (dec - 30) * 60)[0]
    assert np.std((result.parts()["HALOES"] - truth)[ring]) < 0.4 * np.std((round_one - truth)[ring])


def test_the_concentration_s_prior_is_the_user_s():
    shapes = shapes_of([Halo(8e14, concentration=10)], sigma_e=0.25)
    usual, free, near = (
        dm.fit_haloes(shapes, CENTRE, concentration=own, **HOW)[0] for own in (None, "free", (5, 0.05))
    )
    assert near["concentration"] < 6 < usual["concentration"] < free["concentration"]
    assert free["concentration_low_95"] < 10 < free["concentration_high_95"]
    fixed = dm.fit_haloes(shapes, CENTRE, concentration=6, definition="500c", **HOW)
    assert (fixed["concentration_low"][0], fixed["concentration_high"][0]) == pytest.approx((6, 6), rel=1e-3)
    assert "fixed at c = 6" in str(fixed) and len(fixed.plot().axes) == 2


def test_errors_of_calibration_and_redshift_add_what_they_do_to_the_mass():
    shapes = shapes_of([Halo(6e14)], sigma_e=0.03)
    how = HOW | {"concentration": 4, "marginalise_sky": False}

    def spread(**options):
        row = dm.fit_haloes(shapes, CENTRE, **how | options)[0]
        return np.log(row["mass_high"] / row["mass_low"]) / 2, np.log(row["mass"])

    plain, mass = spread()
    for option, moved in (({"m_error": 0.05}, {"response": 1.05}), ({"z_error": 0.1}, {"z_source": 1.1})):
        assert spread(**option)[0] == pytest.approx(np.hypot(plain, spread(**moved)[1] - mass), rel=0.2)


def test_the_uniform_shear_of_distant_matter_is_no_misfit_and_no_ellipse():
    table = dm.mocks.MockCluster([Halo(1e15)], 0, CENTRE, 30).catalogue(40, reduced_shear=True)
    plain = dm.fit_haloes(table, CENTRE, elliptical=True, **HOW)[0]
    table["e1"] += 0.01
    sheared = dm.fit_haloes(table, CENTRE, elliptical=True, **HOW)[0]
    assert abs(sheared["chi_squared"] - plain["chi_squared"]) < 5
    assert sheared["axis_ratio"] == pytest.approx(plain["axis_ratio"], abs=0.02)


def test_members_are_counted_around_a_masked_hole():
    rng, clean = np.random.default_rng(0), shapes_of([Halo(6e14)], density=100, sigma_e=0.03)
    scale = 0.4 * 0.5 * ARCMIN_PER_MPC
    offsets = rng.uniform(0, 10, count := round(100 * 2 * np.pi * scale * 10)) * np.exp(2j * np.pi * rng.random(count))
    members = clean[:count].copy()
    members["ra"], members["dec"] = 150 + offsets.real / 60 / np.cos(np.pi / 6), 30 + offsets.imag / 60
    members["e1"], members["e2"] = rng.normal(0, 0.02, (2, count))
    grid = dm.PlaneGrid.around(240, 0.1, CENTRE)
    y, x = np.indices(grid.shape) - 119.5
    mask = fits.PrimaryHDU(1.0 * ((np.abs(x) > 3) & (np.abs(y - 12) > 2)), grid.wcs.to_header())
    how = HOW | {"outer_arcmin": 10, "marginalise_sky": False, "mask": mask, "concentration": Halo(6e14).concentration}
    ignored, counted = (dm.fit_haloes(vstack([clean, members]), CENTRE, members=own, **how)[0] for own in (False, True))
    assert ignored["mass"] < 0.85 * 6e14 and counted["mass"] == pytest.approx(6e14, rel=0.06)
    assert counted["boost"] == pytest.approx(1.4, abs=3 * counted["boost_error"])


@pytest.mark.long
@pytest.mark.parametrize(
    "profile",
    [lambda r: (r < 2) / r, lambda r: r**-1.4, lambda r: 1 / (r + 0.3) ** 2],
    ids=["1/r to 2 Mpc", "a power law", "like NFW"],
)
def test_members_of_any_usual_profile_leave_the_mass_right(profile):
    rng, field = np.random.default_rng(0), dm.mocks.MockCluster([Halo(6e14)], 0, CENTRE, 36, background=False)
    clean = field.catalogue(300, sigma_e=0.02, reduced_shear=True)
    radii = np.arange(0.3, 26, 0.01)
    counts = rng.poisson(300 * 0.5 * profile(radii / ARCMIN_PER_MPC) / profile(0.5) * 2 * np.pi * radii * 0.01)
    offsets = np.repeat(radii, counts) * np.exp(2j * np.pi * rng.random(counts.sum()))
    offsets = offsets[np.maximum(abs(offsets.real), abs(offsets.imag)) < 18]
    members = clean[: offsets.size].copy()
    members["ra"], members["dec"] = 150 + offsets.real / 60 / np.cos(np.pi / 6), 30 + offsets.imag / 60
    members["e1"], members["e2"] = rng.normal(0, 0.014, (2, offsets.size))
    how = HOW | {"outer_arcmin": 17, "marginalise_sky": False, "concentration": Halo(6e14).concentration}
    mass = dm.fit_haloes(vstack([clean, members]), CENTRE, members=True, **how)["mass"][0]
    assert mass == pytest.approx(6e14, rel=0.05)


@pytest.fixture(scope="module")
def survey():
    """Four fields, whose haloes differ in mass and redshift, and whose sources differ in depth."""
    rows = [(150, 0, 0.3, 25, 1.0), (152, 0, 0.85, 28, 1.0), (154, 0, 0.3, 70, 1.5), (156, 0, 0.3, 90, 0.7)]
    clusters = Table(rows=rows, names=["ra", "dec", "z", "richness", "z_source"])
    haloes = [Halo(3e14 if row["richness"] < 50 else 9e14, redshift=row["z"]) for row in clusters]
    fields = [
        shapes_of([halo], k, (row["ra"], 0), row["z_source"], 10, 0.03)
        for k, (halo, row) in enumerate(zip(haloes, clusters, strict=True))
    ]
    return vstack(fields), clusters


def test_each_cluster_of_a_list_has_its_own_sources(survey, tmp_path):
    shapes, clusters = survey
    masses = dm.fit_haloes(shapes, clusters[2:], axes="west-north", concentration=4)
    np.testing.assert_allclose(masses["mass"], 9e14, rtol=0.03)
    listed = clusters[2:]["ra", "dec", "z"]
    listed["nz"] = ["deep.txt", "shallow.txt"]
    listed.write(tmp_path / "list.csv")
    for name, z in zip(listed["nz"], (1.5, 0.7), strict=True):
        np.savetxt(tmp_path / name, np.transpose([z + np.linspace(-0.02, 0.02, 5), [0, 1, 2, 1, 0]]))
    for given, z_source in ((tmp_path / "list.csv", None), (clusters[2:]["ra", "dec", "z"], [1.5, 0.7])):
        again = dm.fit_haloes(shapes, given, z_source=z_source, axes="west-north", concentration=4)
        np.testing.assert_allclose(again["mass"], masses["mass"], rtol=0.01)


def test_stacks_in_bins_are_quoted_where_their_signal_is(survey):
    how = {"axes": "west-north", "stack": True, "concentration": 4}
    poor, empty, rich = dm.fit_haloes(*survey, stack_by="richness:20,30,60,100", **how).table
    assert (poor["mass"], rich["mass"]) == pytest.approx((3e14, 9e14), rel=0.06) and np.isnan(empty["mass"])
    assert 0.3 < poor["z_lens"] < 0.35 and rich["name"] == "stack of 2, richness 60 to 100" and rich["bin_mean"] == 80
    for words, options in {
        "rising edges": {"stack_by": "richness:30,20"},
        "no column": {"stack_by": "mass:1,2"},
        "round haloes": {"elliptical": True},
        "a fraction and a scale": {"miscentred": (25, 0.4)},
    }.items():
        with pytest.raises(dm.InputError, match=words):
            dm.fit_haloes(*survey, **how, **options)


def test_a_fit_that_failed_gives_no_interval(monkeypatch):
    monkeypatch.setattr("darkmapper_nb.clusters.halo_fit._MOST_STEPS", 1)
    monkeypatch.setattr("darkmapper_nb.clusters.halo_fit._SETTLED", 1e-30)
    with pytest.warns(dm.DarkMapperWarning, match="did not converge"):
        masses = dm.fit_haloes(shapes_of([Halo(2e15)]), CENTRE, marginalise_sky=False, **HOW)
    assert np.isnan([masses[0][name] for name in ("mass", "mass_low", "mass_high_95")]).all()
    assert "M☉" not in str(masses) and masses.samples[0] is None


@pytest.mark.parametrize("side", [1, -1j])
def test_the_bullet_cluster_s_centres_are_found_from_either_side(data_dir, side):
    columns = {"ra": "ra[hour]", "e1": "g_final[0]", "e2": "g_final[1]", "weight": "w_final", "z": "z_final"}
    galaxies, start = (
        np.array([[104.6471, -55.9490], [104.5667, -55.9431]]),
        0.02 * np.array([side.real / 0.56, side.imag]),
    )
    how = {"z_lens": 0.296, "centre_error_arcmin": 1, "inner_arcmin": 0.25, "axes": "west-north", "columns": columns}
    masses = dm.fit_haloes(data_dir / "bullet_shear.dat", galaxies + start, **how)
    apart = 60 * np.hypot(0.56 * (masses["ra_deg"] - galaxies[:, 0]), masses["dec_deg"] - galaxies[:, 1])
    assert (apart < [0.5, 0.2]).all() and not any(masses["note"])
    np.testing.assert_allclose(masses["significance"], [9.3, 6.9], rtol=0.05)
    main_halo = masses.samples[0]
    neighbour = np.average(main_halo["neighbours_mass"], weights=main_halo["weight"])
    assert masses["mass_low"][1] < neighbour < masses["mass_high"][1]
