import gzip

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from helpers import assert_close, reference_shear
from hypothesis import given
from hypothesis import strategies as st

import darkmapper_nb as dm

pytestmark = pytest.mark.filterwarnings("ignore:the inputs overlap")


def galaxies(count=300, seed=0):
    rng = np.random.default_rng(seed)
    columns = [
        rng.uniform(0, 360, count),
        rng.uniform(-90, 90, count),
        *rng.normal(0, 0.3, (2, count)),
        rng.uniform(1, 9, count),
    ]
    return Table(np.round(columns, 4).T, names=["ra", "dec", "e1", "e2", "weight"])


def read(source, **options):
    return dm.read_shear(source, **{"axes": "west-north", "nside": 4} | options)


def assert_same(shear, expected, tolerance=1e-12):
    assert (shear.counts == expected.counts).all()
    assert_close(shear.shear, expected.shear, tolerance)
    np.testing.assert_allclose(shear.noise, expected.noise, rtol=tolerance)


@given(
    st.integers(0, 999), st.integers(7, 400), st.sampled_from(["healpix", "mw"]), st.sampled_from([None, "kids-450"])
)
def test_chunks_row_order_and_file_order_do_not_matter(seed, chunk_rows, grid, survey):
    rng, tables = np.random.default_rng(seed), [galaxies(100, seed + k) for k in range(3)]
    for table in tables:
        table["RAJ2000"], table["DECJ2000"], table["m"] = table["ra"], table["dec"], rng.normal(0, 0.05, 100)
        table["fitclass"], table["MASK"] = rng.integers(0, 2, 100), 0
    shuffled = [tables[k][rng.permutation(100)] for k in rng.permutation(3)]
    how = {"grid": grid, "bandlimit": 8, "survey": survey}
    assert_same(read(shuffled, chunk_rows=chunk_rows, **how), read(tables, **how), 1e-11)


def test_overlaps_combine_by_inverse_variance_whatever_the_weights_scale():
    first, second = galaxies(900, 1), galaxies(900, 2)
    a, b = read(first), read(second)
    second["weight"] *= 1e6
    with pytest.warns(dm.DarkMapperWarning, match="counted twice"):
        joint = read([first, second])
    weight = (a.noise**-2 + b.noise**-2)[joint.mask]
    assert_close(joint.shear[joint.mask], (a.shear / a.noise**2 + b.shear / b.noise**2)[joint.mask] / weight, 1e-12)
    assert_close(joint.noise[joint.mask], weight**-0.5, 1e-12)


@pytest.mark.parametrize(
    "axes, expected", [("west-north", -0.2 + 0.5j), ("east-north", -0.2 - 0.5j), ("healpix", 0.2 + 0.5j)]
)
def test_calibration_columns_apply_before_the_flip(axes, expected):
    table = {"x": [50.0], "y": [0.0], "a": [0.17], "b": [0.38], "M": [-0.2], "p": [0.01], "q": [-0.02]}
    columns = {"ra": "x", "dec": "y", "e1": "a", "e2": "b", "m": "M", "c1": "p", "c2": "q"}
    assert_close(read(table, columns=columns, axes=axes).shear.sum(), expected, 1e-13)


@pytest.mark.parametrize("grid", ["healpix", "mw"])
@pytest.mark.parametrize("north", [True, False])
def test_polar_pixels_keep_their_signal(grid, north):
    kappa, fine = dm.simulate.lognormal_kappa(4, seed=0), dm.HealpixGrid(256)
    ra, dec = hp.pix2ang(256, np.arange(fine.size), lonlat=True)
    cap, shapes = (dec if north else -dec) > 88.6, reference_shear(kappa[0], fine, 4)
    shear = read(
        {"ra": ra[cap], "dec": dec[cap], "e1": shapes.real[cap], "e2": shapes.imag[cap]},
        axes="healpix",
        grid=grid,
        nside=None,
        bandlimit=128,
    )
    at_centres = dm.simulate.observe(kappa, shear.grid, galaxies_per_arcmin2=1e30, seed=0).shear
    assert_close(shear.shear[shear.mask], at_centres[shear.mask], 0.1)
    if grid == "mw" and not north:
        assert shear.mask[-255:].tolist() == [True] + 254 * [False]


def test_tables_of_every_kind_agree(tmp_path):
    table = galaxies()
    table.write(tmp_path / "a.fits")
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    table.write(tmp_path / "a.h5", path="deep/inside")
    for name in ("a.parquet", "a.csv", "a.ecsv"):
        table.write(tmp_path / name)
    for source in (*tmp_path.iterdir(), table.to_pandas(), table.as_array(), dict(table.items())):
        assert_same(read(source, chunk_rows=77), read(table))
    assert_same(read(table.to_pandas().to_numpy(), columns=NUMBERED), read(table))


NUMBERED = {"ra": 1, "dec": 2, "e1": 3, "e2": 4, "weight": 5}
HEADER = "ra,dec,e1,e2,weight\n"
BODY = "".join(",".join(map(str, row)) + "\n" for row in galaxies(40).iterrows())
TEXT = HEADER + BODY
FORTRAN = "".join(
    " ".join(f"{value:16.7E}".replace("E", "D") for value in row) + "\n" for row in galaxies(40).iterrows()
)
SAVED_AS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": ("# Catálogo, 5°\n" + TEXT).encode("cp1252"),
    "gzip": gzip.compress(TEXT.encode()),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": TEXT.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "".join(f'"{line}"\n' for line in TEXT.replace(",", '","').splitlines()).replace(".", ","),
    "tabs": TEXT.replace(",", "\t"),
    "title": "Shear catalogue 2010 version 2\nExported, by, the, query, service\n\n" + TEXT,
    "comments": "# one\n# two\n" + HEADER + "# three\n" + BODY + "# end\n",
    "commented header": "# " + TEXT.replace(",", "  "),
    "sextractor": "".join(f"# {k} {name} text\n" for k, name in enumerate(HEADER.strip().split(","), 1)) + FORTRAN,
    "units row": HEADER + "deg,deg,-,-,-\n" + BODY,
    "blank rows": TEXT.replace("\n", "\n\n,,,,\n"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "upper case": TEXT.upper(),
    "trailing delimiter": HEADER + BODY.replace("\n", ",\n"),
    "fortran": HEADER.replace(",", " ") + FORTRAN,
    "index column": "".join(f"{k or ''},{line}\n" for k, line in enumerate(TEXT.splitlines())),
    "label column": "".join(f'"field, {k}",{line}\n' for k, line in enumerate(TEXT.splitlines())),
}


def save(tmp_path, content):
    (tmp_path / "shapes.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / "shapes.txt"


@pytest.mark.parametrize("form", SAVED_AS)
def test_text_as_people_save_it(tmp_path, form):
    assert_same(read(save(tmp_path, SAVED_AS[form]), chunk_rows=9), read(galaxies(40)))


@pytest.mark.parametrize("text", [BODY, FORTRAN, "# shapes\n" + BODY.replace(",", ";").replace(".", ",")])
def test_text_without_a_header(tmp_path, text):
    assert_same(read(save(tmp_path, text), columns=NUMBERED), read(galaxies(40)))


def test_missing_values_and_sentinels_are_dropped_and_counted(tmp_path):
    shear = read(save(tmp_path, HEADER + "5,5,,,\n5,5,NaN,0,1\n" + BODY + "5,inf,0,0,1\n5,5,-99,-99,1\n5,5,0,0,-1\n"))
    assert_same(shear, read(galaxies(40)))
    assert shear.accounts[0]["dropped"] == {"not finite": 3, "sentinel value": 1, "weight ≤ 0": 1}


@pytest.mark.parametrize(
    "text, message",
    [
        (TEXT + "1,2,3\n", "line 42: 3 fields where the table has 5"),
        (TEXT + "1,2,0.1,oops,1\n", "line 42, column e2: 'oops'"),
        (TEXT.replace(",", ";") + "1;2;0.1;0.1;1,234\n", "'1,234' is ambiguous"),
        (TEXT.replace(".", ","), "No header line with 10 names"),
        (TEXT.replace("e2", "g2"), "no column e2; its columns are ra, dec, e1, g2, weight"),
        (TEXT.replace("weight", "e1"), "2 columns are called e1"),
        (TEXT.replace("ra,dec", "dec,ra"), "swapped"),
        (SAVED_AS["index column"] + "Total,50,50,0,0,9\n", "line 42: 'Total' is a summary"),
        (HEADER, "no rows of numbers"),
        (HEADER + "1,2,-99,0,1\n", "no galaxy is left of 1 rows, 1 sentinel"),
        (b"", "empty"),
        (bytes(range(256)), "not FITS, HDF5, Parquet or text"),
    ],
)
def test_unclear_text_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(dm.InputError, match=message):
        read(save(tmp_path, text))


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.hdf5", "a.parquet"])
def test_truncated_catalogues_are_refused_by_name(tmp_path, name):
    galaxies(3000).write(tmp_path / name, **({"path": "rows"} if "hdf5" in name else {}))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:20_000])
    with pytest.raises(dm.InputError, match=f"{name}.*download it again"):
        read(tmp_path / name)


def test_units_are_used_and_bare_radians_warn(tmp_path):
    table = galaxies()
    table["ra"], table["dec"] = np.radians(table["ra"]), np.radians(table["dec"])
    with pytest.warns(dm.DarkMapperWarning, match="radians"):
        read(table)
    table["ra"].unit = table["dec"].unit = "rad"
    table.write(tmp_path / "radians.fits")
    for source in (table, tmp_path / "radians.fits"):
        assert_same(read(source), read(galaxies()))


@pytest.mark.parametrize("grid", ["healpix", "mw"])
def test_negative_ra_wraps_and_float32_poles_are_kept(grid):
    table = galaxies()
    table["dec"] = table["dec"].astype(np.float32)
    table["dec"][:2] = 90, -90
    expected = read(table, grid=grid)
    table["ra"][table["ra"] > 180] -= 360
    assert_same(read(table, grid=grid), expected)
    assert expected.counts.sum() == 300


def test_a_mask_drops_galaxies_and_says_so():
    table = galaxies()
    north = hp.pix2ang(64, np.arange(12 * 64**2), lonlat=True)[1] > 0
    keep = north[hp.ang2pix(64, table["ra"], table["dec"], lonlat=True)]
    shear = read(table, mask=hp.reorder(north, r2n=True), mask_ordering="nested")
    assert_same(shear, read(table[keep]))
    assert sum(shear.accounts[0]["dropped"].values()) == (~keep).sum()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"axes": None}, "never guessed"),
        ({"nside": 2**20}, "GB of memory"),
        ({"nside": None, "bandlimit": 10**6, "grid": "mw"}, "GB of memory"),
        ({"survey": "sdss"}, "choose from cfhtlens"),
        ({"survey": "hsc-y3"}, "east-north axes"),
        ({"columns": {"wait": "weight"}}, "one of ra, dec"),
        ({"columns": {"e2": "e1"}}, "four different"),
        ({"sigma_e": 0}, "above 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(dm.InputError, match=message):
        read(galaxies(), **options)
