"""`mass` reads its sources, its lists and its shapes as they are meant, or says what it doubts."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table, vstack

import darkmapper_nb as dm

pytestmark = pytest.mark.filterwarnings("error::darkmapper_nb.DarkMapperWarning")
HOW = {"z_lens": 0.3, "z_source": 1.0, "axes": "west-north"}
MASS, MEANS = 8e14, (0.25, 0.4, 0.55, 0.8, 1.0)
NZ = {"z": np.array(MEANS)} | {f"BIN{number}": row for number, row in enumerate(np.eye(5), 1)}


def field(mass=MASS, seed=0, density=20, sigma_e=0.37, **options):
    haloes = [dm.mocks.Halo(mass)] if mass else []
    mock = dm.mocks.MockCluster(haloes, seed, size_arcmin=16, **options)
    return mock.catalogue(density, sigma_e=sigma_e, reduced_shear=True)


@pytest.fixture(scope="module")
def five_bins():
    """Precise shapes in five bins, of which the first is in front of the lens, in two surveys' layouts."""
    parts = [field(MASS if z > 0.3 else 0, seed, 8, 0.02, z_source=z, background=False) for seed, z in enumerate(MEANS)]
    table, number = vstack(parts), np.repeat(np.arange(1, 6), len(parts[0]))
    columns = [np.array(table[name]) for name in table.colnames]
    kids = ("ALPHA_J2000", "DELTA_J2000", "e1", "e2", "weight", "Z_B")
    euclid = ("SHE_RA", "SHE_DEC", "SHE_E1_CAL", "SHE_E2_CAL", "SHE_WEIGHT", "TOM_BIN_ID")
    return {
        "kids-1000": dict(zip(kids, [*columns, 0.2 * number], strict=True)),
        "euclid": dict(zip(euclid, [*columns, number], strict=True)),
    }


@pytest.mark.parametrize("survey", ["kids-1000", "euclid"])
@pytest.mark.parametrize("nz_bin", [None, 3, "BIN5"])
def test_each_bin_of_a_survey_has_its_own_distribution(five_bins, survey, nz_bin):
    how = HOW | {"z_source": NZ, "nz_bin": nz_bin, "survey": survey}
    masses = dm.fit_haloes(five_bins[survey], (150, 30), **how)
    assert masses["mass"][0] == pytest.approx(MASS, rel=0.05)
    assert masses.accounts[0]["rows_kept"] == masses.accounts[0]["rows_read"] / (1 if nz_bin is None else 5)
    assert f"mean z = {0.55 if nz_bin == 3 else 1:.3f}" in masses.summary()["sources"]


def test_a_file_of_one_bin_and_a_catalogue_of_all(five_bins):
    how = HOW | {"z_source": {"z": NZ["z"], "n": NZ["BIN5"]}, "survey": "kids-1000"}
    with pytest.warns(dm.DarkMapperWarning, match="taken as that of bin 5"):
        masses = dm.fit_haloes(five_bins["kids-1000"], (150, 30), nz_bin=5, **how)
    assert masses["mass"][0] == pytest.approx(MASS, rel=0.05)
    with pytest.warns(dm.DarkMapperWarning, match="all 5 bins"):
        dm.fit_haloes(five_bins["kids-1000"], (150, 30), **how)
    with pytest.warns(dm.DarkMapperWarning, match="cut with where="):
        dm.fit_haloes(field(), (150, 30), **HOW | {"z_source": NZ, "nz_bin": 5})


def test_photometric_and_fitted_redshifts_are_said_to_be(five_bins):
    with pytest.warns(dm.DarkMapperWarning, match="Z_B are taken as exact"):
        masses = dm.fit_haloes(five_bins["kids-1000"], {"RA": [150], "DEC": [30]}, survey="kids-1000")
    assert "was fitted" in masses["note"][0] and masses.summary()["list"] == "ra = RA, dec = DEC"


@pytest.mark.parametrize("axes", ["east-north", "healpix"])
def test_the_other_handedness_is_tried(axes):
    with pytest.warns(dm.DarkMapperWarning, match="wrong sign"):
        masses = dm.fit_haloes(field(), (150, 30), **HOW | {"axes": axes})
    assert "check the axes" in masses["note"][0] and "quote" not in masses["note"][0]


@pytest.mark.parametrize("name, centre", [("a1703", (198.7718, 51.8174)), ("gho1320", (200.7032, 31.6549))])
def test_both_commands_notice_the_handedness_of_observed_clusters(data_dir, name, centre):
    path, columns = data_dir / f"subaru_{name}.dat", {"ra": 1, "dec": 2, "e1": 3, "e2": 4, "weight": 5}
    with pytest.warns(dm.DarkMapperWarning, match="wrong sign"):
        dm.fit_haloes(path, centre, columns=columns, **HOW | {"axes": "east-north"})
    with pytest.warns(dm.DarkMapperWarning, match="wrong sign"):
        dm.read_shear(path, columns=columns, axes="east-north", pixel_arcmin=0.5)


def with_column(name, value):
    table = field()
    table[name] = value
    return table


@pytest.mark.parametrize(
    "source, options, doubt",
    [
        (lambda: [field(), field()[:2000]], {}, "overlap"),
        (lambda: [field(), field()[:0]], {}, "empty"),
        (lambda: with_column("m", -0.1), {}, "'m': 'none'"),
        (lambda: with_column("c2", 0.002), {}, "'c2': 'none'"),
        (lambda: with_column("R11", 0.7), {}, "response='R11'"),
        (field, {"sigma_e": 0.26}, "scatter by 0.3"),
    ],
)
def test_mass_makes_the_checks_that_map_makes(source, options, doubt):
    with pytest.warns(dm.DarkMapperWarning) as by_map:
        dm.read_shear(source(), axes="west-north", pixel_arcmin=1, **options)
    with pytest.warns(dm.DarkMapperWarning, match=doubt) as by_mass:
        dm.fit_haloes(source(), (150, 30), **HOW, **options)
    assert str(by_mass[0].message) in [str(warning.message) for warning in by_map]


def test_a_calibration_column_can_be_used_or_declined():
    biased = with_column("m", -0.1)
    biased["e1"], biased["e2"] = 0.9 * biased["e1"], 0.9 * biased["e2"]
    plain = dm.fit_haloes(field(), (150, 30), **HOW)["mass"][0]
    used, declined = (
        dm.fit_haloes(biased, (150, 30), columns={"m": name, "weight": "weight"}, **HOW)["mass"][0]
        for name in ("m", "none")
    )
    assert used == pytest.approx(plain, rel=1e-3) and declined < 0.92 * plain


def test_a_cluster_s_error_does_not_depend_on_other_fields():
    noisy = field(seed=1, sigma_e=0.6, centre=(190, 30))
    noisy["weight"] *= 3
    alone = dm.fit_haloes(field(), (150, 30), **HOW).table[0]
    listed = dm.fit_haloes(vstack([field(), noisy]), [(150, 30), (190, 30)], **HOW).table[0]
    for name in ("significance", "mass_low", "mass_high"):
        assert listed[name] == pytest.approx(alone[name], rel=1e-6)


def test_turned_shapes_have_no_mass():
    assert abs(dm.fit_haloes(field(), (150, 30), rotation_seed=0, **HOW)["significance"][0]) < 3


def test_a_list_of_the_whole_sky_shows_the_cluster_in_the_field():
    listed = {"name": [f"CL-{k}" for k in range(40)], "ra": np.arange(40) * 5.0, "dec": np.full(40, 30.0)}
    with pytest.warns(dm.DarkMapperWarning, match="39 of the 40 clusters lie off the data") as caught:
        facts = dm.fit_haloes(field(), listed, **HOW).summary()
    assert len(caught) == 1 and "M☉" in facts["31. CL-30"] and "39 were not weighed" in facts["and"]


def test_one_cluster_from_two_catalogues():
    with pytest.warns(dm.DarkMapperWarning, match="0.3′ apart"):
        dm.fit_haloes(field(), [(150, 30), (150, 30.005)], stack=True, **HOW)


def test_tables_state_their_units_and_their_cosmology():
    masses = dm.fit_haloes(field(), ("10:00:00", "+30:00:00"), cosmology=(70, 0.3), definition="500c", **HOW)
    (samples,), (profile,) = masses.samples, masses.profiles
    assert profile["delta_sigma_error"].unit == u.solMass / u.pc**2 and profile["radius_mpc"].unit == u.Mpc
    assert samples["mass"].unit == u.solMass and samples.meta["MASSDEF"] == "500c"
    assert {table.meta["COSMO"] for table in (masses.table, samples, profile.table)} == {"H0 = 70, Om = 0.3"}
    assert isinstance(profile.table, Table)
