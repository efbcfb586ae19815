"""Lists of positions and background images, as other tools write them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable, Table

import darkmapper_nb as dm
from darkmapper_nb.catalogues.lists import read_places
from darkmapper_nb.commands.cli import main
from darkmapper_nb.geometry.tangent_plane import tangent_wcs

RA, DEC, NAMES = [150.075, 149.925], [30.05, -0.5], ["Abell 12", "Étoile 3"]
PLACES = SkyCoord(RA, DEC, unit="deg")
OLD, GALACTIC = PLACES.fk4, PLACES.galactic
LISTS = {
    "vizier": "#RESOURCE=yCat\n#Column\t_RAJ2000\t(F8.4)\tRA\n\n_RAJ2000\t_DEJ2000\tName\ndeg\tdeg\t \n---\t---\t---\n"
    "150.075\t+30.05\tAbell 12\n149.925\t-0.5\tÉtoile 3\n",
    "simbad": "Number of objects : 2\n\n# | identifier |typ| coord1 (ICRS,J2000/2000) |Mag V\n--|---|---|---|---\n"
    "1 |Abell 12 |ClG|10 00 18.0 +30 03 00| ~\n2 |Étoile 3 |ClG|09 59 42.0 -00 30 00| 12.1\n=======\n",
    "ned": "No.|Object Name|RA|DEC|Type\n1|Abell 12|150.075|30.05|GClstr\n2|Étoile 3|149.925|-0.5|G\n",
    "journal": "Cluster,R.A. (J2000),Decl. (J2000)\nAbell 12,10h00m18s,+30d03m00s\nÉtoile 3,09h59m42s,−00d30m00s\n",
    "minutes": "Name;RA;Dec\nAbell 12;10 00.3;+30 03\nÉtoile 3;09 59.7;-00 30\n",
    "ds9": 'fk5\ncircle(10:00:18,+30:03:00,30") # text={Abell 12}\npoint(149.925,-0.5) # text={Étoile 3}\n',
    "1950": "id,RAB1950,DEB1950\n" + "".join(f"{n},{p.ra.deg},{p.dec.deg}\n" for n, p in zip(NAMES, OLD, strict=True)),
    "galactic": "id,GLON,GLAT\n" + "".join(f"{n},{p.l.deg},{p.b.deg}\n" for n, p in zip(NAMES, GALACTIC, strict=True)),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*converted to ICRS")


def assert_places(places, names=NAMES):
    found = SkyCoord(places.phi, np.pi / 2 - places.theta, unit="rad")
    assert found.separation(PLACES).arcsec.max() < 0.2 and places.labels == names


@pytest.mark.parametrize("kind", LISTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_text_lists(tmp_path, kind, encoding):
    (tmp_path / "list").write_text(LISTS[kind].replace("−", "-" if encoding == "cp1252" else "−"), encoding)
    assert_places(read_places(tmp_path / "list"))


@pytest.mark.parametrize("row, cause", [("Total,300,29.5", "summary"), ('"two\nlines",150,30', "one line")])
def test_rows_that_are_no_objects_are_refused(tmp_path, row, cause):
    (tmp_path / "list.csv").write_text(f"name,ra,dec\n{row}\nA,150,30\n")
    with pytest.raises(dm.InputError, match=cause):
        read_places(tmp_path / "list.csv")


@pytest.mark.parametrize("name", ["list.ecsv", "list.fits"])
def test_coordinates_in_any_frame(tmp_path, name):
    QTable({"id": [7, 8], "coord": OLD}).write(tmp_path / name)
    assert_places(read_places(tmp_path / name), ["7", "8"])
    assert_places(read_places(GALACTIC), [])


def test_named_columns_and_the_header_s_equinox(tmp_path):
    Table({"a": OLD.ra.deg, "d": OLD.dec.deg}, meta={"EQUINOX": 1950.0}).write(path := tmp_path / "list.fits")
    with pytest.raises(dm.InputError, match="ra=…,dec=…"):
        read_places(path)
    with pytest.warns(dm.DarkMapperWarning, match="B1950"):
        assert_places(read_places(path, {"ra": "a", "dec": 2}), [])


@pytest.fixture(scope="module")
def result():
    galaxies = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], 0, size_arcmin=16).catalogue()
    return dm.reconstruct(dm.read_shear(galaxies, axes="west-north", pixel_arcmin=30 * u.arcsec), method="sks")


def test_no_peaks_can_be_drawn_and_what_is_left_out_is_said(tmp_path, monkeypatch, capsys, result):
    monkeypatch.chdir(tmp_path)
    result.save("k.fits")
    fits.writeto(
        "sky.fits", np.random.default_rng(0).random((90, 90)), tangent_wcs(150, 30, 0.15, (45, 45)).to_header()
    )
    assert main(["peaks", "k.fits", "--min-significance", "99", "--out", "none.csv"]) == 0
    assert (
        main(
            ["plot", "k.fits", "--markers", "none.csv", "--image", "sky.fits", "--levels", "-99,3,3", "--out", "k.png"]
        )
        == 0
    )
    said = capsys.readouterr()
    assert "smoothed by" in said.out and "does not reach -99 " in said.err
    with pytest.warns(dm.DarkMapperWarning, match="1 of 2 markers"):
        result.plot(markers=PLACES)


@pytest.mark.parametrize("kind", ["plain", "compressed", "cube", "skewed", "border", "integers"])
def test_a_galaxy_in_a_background_is_drawn_in_its_place(tmp_path, result, kind):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 30.0, "CRPIX1": 700.0})
    header.update(CRPIX2=300.0, CD1_1=-2e-4, CD1_2=1e-5 * (kind == "skewed"), CD2_1=0.0, CD2_2=2e-4)
    y, x = np.indices((1000, 1000))
    pixels = np.random.default_rng(0).normal(500, 2, x.shape) + 900 * np.exp(-((x - 699) ** 2 + (y - 299) ** 2) / 18)
    pixels[:, : 300 * (kind in ("border", "integers"))] = 0
    pixels = pixels.astype("i2" if kind == "integers" else "f4")[(None,) * 2 * (kind == "cube")]
    hdu = (fits.CompImageHDU if kind == "compressed" else fits.ImageHDU)(pixels, header)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(tmp_path / "sky.fits")
    panel = result.plot(image=tmp_path / "sky.fits", layer="KAPPA", fwhm_arcmin=2).axes[0]
    grey = np.ma.filled(panel.images[0].norm(panel.images[0].get_array()), 0)
    row, column = np.rint(panel.wcs.world_to_pixel_values(150, 30)[::-1]).astype(int)
    assert grey[row, column] > 0.99 and np.median(grey[:, -50:]) < 0.4


def test_quantities_and_coordinates_are_arguments(result):
    centre = SkyCoord(150, 30, unit="deg")
    assert result.at(centre.galactic) == pytest.approx(result.at(150, 30)) == result.at(10 * u.hourangle, 30 * u.deg)
    how = {"z_lens": 0.3, "z_source": 1.0, "reduced_shear": False}
    given = dm.disc_mass(result.shear, centre, 120 * u.arcsec, [4, 7] * u.arcmin, cosmology="planck18", **how)
    assert given.mass == pytest.approx(dm.disc_mass(result.shear, 150, 30, 2, (4, 7), **how).mass)


SIGNS = {"RAh": [10, 9], "RAm": [0, 59], "RAs": [18.0, 42.0], "DE-": ["+", "-"], "DEd": [30, 0], "DEm": [3, 30]}
SURVEY_LISTS = {
    "MCXC": {"MCXC": NAMES, "OName": ["a", "b"], **SIGNS, "DEs": [0, 0], "RAdeg": RA, "DEdeg": DEC, "z": [0.3, np.nan]},
    "Planck": {"INDEX": [1, 2], "NAME": NAMES, "GLON": [1, 2], "GLAT": [3, 4], "RA": RA, "DEC": DEC}
    | {"REDSHIFT_ID": ["x", ""], "REDSHIFT": [0.3, -1]},
    "SPT": {"SPT_ID": NAMES, "RA": RA, "DEC": DEC, "REDSHIFT_LIMIT": [0, 1.7], "REDSHIFT": [0.3, 0]},
    "ACT": {"name": NAMES, "RADeg": RA, "decDeg": DEC, "redshift": [0.3, -99], "redshiftErr": [0.01, 0.5]},
    "redMaPPer": {"ID": [1, 2], "NAME": NAMES, "RA": RA, "DEC": DEC, "Z": [0.25, -1], "Z_LAMBDA": [0.3, -1]}
    | {"Z_SPEC": [-1, -1]},
    "eROSITA": {"DETUID": ["a", "b"], "NAME": NAMES, "RA": RA, "DEC": DEC, "BEST_Z": [0.3, -1], "Z_LAMBDA": [0.4, -1]},
    "a journal": {"Cluster": NAMES, "RA": RA, "Dec": DEC, "z_cluster": ["0.3", "..."]},
}


@pytest.mark.filterwarnings("ignore::darkmapper_nb.DarkMapperWarning")
@pytest.mark.parametrize("survey", SURVEY_LISTS)
def test_the_surveys_lists_give_their_names_and_best_redshifts(tmp_path, survey):
    Table(SURVEY_LISTS[survey]).write(tmp_path / "list.csv")
    for source in (SURVEY_LISTS[survey], tmp_path / "list.csv"):
        assert_places(places := read_places(source, roles=("name", "z")))
        np.testing.assert_equal(places.values["z"], [0.3, np.nan])


@pytest.mark.parametrize(
    "columns, said",
    [
        ({"z": [21.0, 22.0], "z_phot": [0.3, 0.4]}, "2 from z_phot"),
        ({"z": [0.3, -1]}, "-1.0 are taken to mean an unknown"),
        ({"z_of_bcg": [0.3, 0.4]}, "z=z_of_bcg"),
    ],
)
def test_choices_among_redshifts_are_said(columns, said):
    with pytest.warns(dm.DarkMapperWarning, match=said):
        read_places({"ra": RA, "dec": DEC} | columns, roles=("z",))


def test_concentric_and_excluded_regions(tmp_path):
    regions = "fk5\nannulus(150.075,30.05,1',2',3',4')\ncircle(149.925,-0.5,1')\ncircle(149.925,-0.5,3')\n"
    (tmp_path / "list.reg").write_text(regions + "-circle(150,30,1')\n")
    with pytest.warns(dm.DarkMapperWarning, match="excluded"):
        assert_places(read_places(tmp_path / "list.reg"), [])


def test_a_name_with_a_hash_is_kept_or_its_loss_is_said(tmp_path):
    (tmp_path / "list.csv").write_text("name,ra,dec\n#1,150.075,30.05\n# a remark\n#old,10,10\n#2,149.925,-0.5\n")
    with pytest.warns(dm.DarkMapperWarning, match="1 whole row.*line 4"):
        assert_places(read_places(tmp_path / "list.csv"), ["#1", "#2"])
    (tmp_path / "list.txt").write_text("name ra dec\n#1 10 10\nA 150.075 30.05\nB 149.925 -0.5\n")
    with pytest.warns(dm.DarkMapperWarning, match="comment mark"):
        assert_places(read_places(tmp_path / "list.txt"), ["A", "B"])


def test_right_ascensions_in_hours_are_noticed_and_can_be_stated():
    galaxies = dm.mocks.MockCluster([], 0, size_arcmin=16).catalogue()
    in_hours = {name: np.array(galaxies[name]) for name in ("ra", "dec", "e1", "e2")}
    in_hours["ra"] /= 15
    how = {"axes": "west-north", "pixel_arcmin": 1}
    with pytest.warns(dm.DarkMapperWarning, match=r"'ra': 'ra\[hour\]'"):
        dm.read_shear(in_hours, **how)
    stated = dm.read_shear(in_hours, columns={"ra": "ra[hour]"}, **how)
    assert (stated.counts == dm.read_shear(galaxies, **how).counts).all()
    assert_places(read_places({"a": np.divide(RA, 15), "d": DEC}, {"ra": "a[hour]", "dec": "d"}), [])
