"""Masses against CLMM and colossus, source redshifts, the search, and maps with haloes."""

import clmm
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from clmm.support import mock_data
from colossus.cosmology import cosmology as colossus_cosmology
from colossus.halo import concentration, mass_defs
from helpers import assert_close

import darkmapper_nb as dm
from darkmapper_nb.catalogues.redshifts import read_redshifts
from darkmapper_nb.commands.cli import main
from darkmapper_nb.lensing.distances import Distances
from darkmapper_nb.lensing.haloes import Lens

pytestmark = pytest.mark.filterwarnings("ignore:the shear shows no", "ignore::UserWarning:clmm")
AT = {"z_lens": 0.3, "z_source": 1.0, "axes": "west-north"}


def cluster(*haloes, seed=0, density=30, **options):
    return dm.mocks.MockCluster(haloes, seed, **options).catalogue(density, reduced_shear=True)


@pytest.fixture(scope="module")
def by_clmm():
    np.random.seed(0)  # noqa: NPY002  (CLMM uses the global generator)
    cosmology = clmm.Cosmology(H0=70, Omega_dm0=0.255, Omega_b0=0.045)
    how = {"massdef": "critical", "zsrc_min": 0.05, "shapenoise": 0.005, "cluster_ra": 20.0, "cluster_dec": -40.0}
    made = mock_data.generate_galaxy_catalog(8e14, 0.35, 5.0, cosmology, "chang13", ngals=6000, **how)
    return Table({name: np.array(made[name]) for name in ("ra", "dec", "e1", "e2", "z")})


def test_a_catalogue_that_clmm_made(by_clmm):
    how = {"axes": "west-north", "cosmology": (70, 0.3)}
    (row,) = dm.fit_haloes(by_clmm, (20, -40), z_lens=0.35, **how).table
    np.testing.assert_allclose([row["mass"], row["concentration"]], [8e14, 5.0], rtol=0.02)
    (free,) = dm.fit_haloes(by_clmm, (20, -40), **how).table
    assert free["z_lens"] == pytest.approx(0.35, rel=0.02) and free["z_lens_low"] < free["z_lens_high"]
    counts, edges = np.histogram(by_clmm["z"], 60)
    (pooled,) = dm.fit_haloes(
        by_clmm, (20, -40), z_lens=0.35, z_source=((edges[1:] + edges[:-1]) / 2, counts), **how
    ).table
    assert pooled["mass"] == pytest.approx(8e14, rel=0.06)


def test_the_profile_is_clmm_s(by_clmm):
    profile = dm.shear_profile(by_clmm, (20, -40), z_lens=0.35, axes="west-north", cosmology="70,0.3").table[-6:-2]
    cosmology = clmm.Cosmology(H0=70, Omega_dm0=0.255, Omega_b0=0.045)
    expected = clmm.compute_excess_surface_density(
        profile["radius_mpc"].data, 8e14, 5.0, 0.35, cosmology, massdef="critical"
    )
    np.testing.assert_allclose(profile["delta_sigma"], expected / 1e12, rtol=0.08)  # reduced shear adds a few per cent
    assert np.abs(profile["g_x"] / profile["g_x_error"]).max() < 3


@pytest.mark.parametrize("definition", ["500c", "200m", "vir"])
def test_definitions_and_concentrations_are_those_of_colossus(definition):
    parameters = {"flat": True, "H0": 70, "Om0": 0.3, "Ob0": 0.05, "sigma8": 0.8, "ns": 0.96, "relspecies": False}
    colossus_cosmology.setCosmology("test", persistence="", **parameters)
    distances = Distances(FlatLambdaCDM(70, 0.3))
    mass, _, own = mass_defs.changeMassDefinition(0.7 * 5e14, 4.0, 0.4, "200c", definition)
    np.testing.assert_allclose(Lens(5e14, 4.0, 0.4).defined_as(definition, distances), (mass / 0.7, own), rtol=1e-3)
    usual = concentration.concentration(0.7 * 5e14, "200c", 0.4, model="dutton14")
    assert distances.usual_concentration(5e14, 0.4) == pytest.approx(usual, rel=1e-6)


@pytest.mark.long
def test_intervals_hold_with_the_sky_and_not_without():
    held = np.zeros(2)
    for seed in range(16):
        table = cluster(dm.mocks.Halo(6e14), seed=seed, density=200, size_arcmin=14)
        for index, sky in enumerate((True, False)):
            (row,) = dm.fit_haloes(table, (150, 30), marginalise_sky=sky, **AT).table
            held[index] += row["mass_low_95"] < 6e14 < row["mass_high_95"]
    assert held[0] >= 13 and held[1] <= held[0] - 3


def test_an_uncertain_centre_an_upper_limit_and_a_stack():
    table = cluster(dm.mocks.Halo(1e15, 0.6, 0), background=False)
    (row,) = dm.fit_haloes(table, (150, 30), centre_error_arcmin=0.5, **AT).table
    assert (150 - row["ra_deg"]) * 60 * np.cos(np.pi / 6) == pytest.approx(0.6, abs=3 * row["centre_error_arcmin"])
    (empty,) = dm.fit_haloes(cluster(), (150, 30), **AT).table
    assert empty["significance"] < 3 and 2e13 < empty["mass_limit_95"] < 3e14 and "not detected" in empty["note"]
    places = [(150 + 3 * k, 30) for k in range(4)]
    files = [cluster(dm.mocks.Halo(3e14), seed=k, centre=place, size_arcmin=16) for k, place in enumerate(places)]
    (stack,) = dm.fit_haloes(files, places, stack=True, **AT).table
    assert stack["mass_low_95"] < 3e14 < stack["mass_high_95"] < 2.5 * stack["mass_low_95"]


def test_bad_clusters_are_named_and_lose_no_others():
    table = cluster(dm.mocks.Halo(1e15), size_arcmin=16)
    listed = {"name": ["good", "off", "behind"], "ra": [150, 10, 150.05], "dec": [30, 10, 30], "z": [0.3, 0.3, 1.5]}
    with pytest.warns(dm.DarkMapperWarning, match="is not weighed"):
        masses = dm.fit_haloes(table, listed, z_source=1.0, axes="west-north")
    assert masses["mass_low_95"][0] < 1e15 < masses["mass_high_95"][0] and np.isnan(masses["mass"][1:]).all()
    assert "off the data" in masses["note"][1] and "behind all its sources" in masses["note"][2]
    with pytest.raises(dm.InputError, match="no column of source redshifts"):
        dm.fit_haloes(table, (150, 30), z_lens=0.3, axes="west-north")


@pytest.mark.parametrize(
    "text, mean",
    [
        ("# z n\n0.5 1\n1.0 0\n1.5 3\n", 1.25),
        ("0 1 1\n1 2 3\n", 1.25),
        ("z,n\n", "empty"),
        ("z,n\nabout 0.2,1\n0.5,2\n1,1\n", "not a plain number"),
        ("0.5 1\n1 -1\n", "negative"),
    ],
)
def test_redshift_distributions_as_text(tmp_path, text, mean):
    (tmp_path / "nz").write_text(text)
    if isinstance(mean, str):
        with pytest.raises(dm.InputError, match=mean):
            read_redshifts(tmp_path / "nz")
    else:
        redshifts = read_redshifts(tmp_path / "nz")
        assert redshifts.z @ redshifts.probability == pytest.approx(mean)


def test_the_surveys_redshift_tables(data_dir):
    with pytest.raises(dm.InputError, match="name one"):
        read_redshifts(data_dir / "des_kids_nz.fits")
    redshifts = read_redshifts(f"{data_dir}/des_kids_nz.fits[nz_source_des]", 4)
    assert redshifts.z @ redshifts.probability == pytest.approx(0.95, rel=0.03)


def test_regression_of_abell_1703(data_dir):
    """The sources' redshift was chosen to suit the published mass, so this is no check of that mass."""
    how = {"z_lens": 0.277, "z_source": 1.1, "definition": "vir", "axes": "west-north"}
    columns = {"ra": 1, "dec": 2, "e1": 3, "e2": 4, "weight": 5}
    (row,) = dm.fit_haloes(data_dir / "subaru_a1703.dat", (198.7718, 51.8174), columns=columns, **how).table
    assert 12.88 - 2.17 < row["mass"] * 0.6766 / 1e14 < 12.88 + 2.61


def test_a_map_with_haloes_is_saved_and_sampled_whole(tmp_path):
    mock = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], 0, size_arcmin=20)
    shear = dm.read_shear(mock.catalogue(reduced_shear=True), axes="west-north", pixel_arcmin=0.5)
    dm.reconstruct(shear, method="wiener", haloes=True).save(tmp_path / "k.fits")
    result, truth = dm.load(tmp_path / "k.fits"), mock.kappa_on(shear.grid)
    assert_close(sum(result.parts().values()), result.to_image(), 1e-12)
    assert_close(result.shear.shear, shear.shear, 1e-12)
    errors, core = dm.add_errors(result).errors, truth > 0.25
    assert np.mean((errors.mean + truth.mean())[core] / truth[core]) == pytest.approx(1, rel=0.2)
    assert errors.std[core].mean() > 1.3 * np.median(errors.std)
    empty = dm.read_shear(cluster(background=False), axes="west-north", pixel_arcmin=1)
    searched = dm.reconstruct(empty, method="wiener", haloes=True)
    assert (searched.alm == dm.reconstruct(empty, method="wiener").alm).all() and "none" in searched.summary()["haloes"]


def test_the_search_on_the_sphere_and_from_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = cluster(dm.mocks.Halo(15e14, 4, 4), density=60, size_arcmin=60, background=False)
    grid = dm.HealpixGrid(64)
    lump = np.zeros(grid.size)
    lump[20_000] = 0.2
    shear = dm.simulate.observe(dm.simulate.kappa_from_map(lump), grid, galaxies_per_arcmin2=1, seed=0)
    found = dm.find_haloes(shear, rotations=2)[0]
    assert grid.locate(np.radians(90 - found["dec_deg"]), np.radians(found["ra_deg"])) == 20_000
    table.write("g.fits")
    cluster(background=False).write("noise.fits")
    for name, count in (("g", 1), ("noise", 0)):
        line = (
            f"mass {name}.fits --axes west-north --find --z-lens 0.3 --z-source 1 --out {name}.ecsv --plot {name}.png"
        )
        assert main(line.split()) == 0
        masses = Table.read(f"{name}.ecsv")
        assert len(masses) == count
        np.testing.assert_allclose(masses["mass"], 15e14, rtol=0.2)
