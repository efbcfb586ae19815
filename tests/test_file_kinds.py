"""Files as astronomers have them are read rightly or refused, and never misread in silence."""

import bz2
import gzip
import lzma
import warnings

import h5py
import healpy as hp
import healsparse
import numpy as np
import pyarrow
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from helpers import assert_close, write_images

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main

pytestmark = pytest.mark.filterwarnings("error::darkmapper_nb.DarkMapperWarning")
RNG = np.random.default_rng(1)
ROWS = Table(
    np.round([*RNG.uniform([[40], [-20]], [[90], [20]], (2, 240)), *RNG.normal(0, 0.2, (2, 240))], 5).T,
    names=["ra", "dec", "e1", "e2"],
)
(G1, G2), SIGMA, INSIDE = RNG.normal(0, 0.02, (2, 768)), np.full(768, 0.02), np.arange(768) % 5 < 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def read(source, **options):
    return dm.read_shear(source, **{"axes": "west-north", "nside": 8} | options)


def assert_bins(shear, rows=ROWS, scale=1):
    pixel, weight = (
        hp.ang2pix(8, rows["ra"], rows["dec"], lonlat=True),
        rows["weight"] if "weight" in rows.colnames else 1,
    )
    total, e1, e2 = (
        np.bincount(pixel, weight * np.asarray(values), 768) for values in (np.ones(len(rows)), rows["e1"], rows["e2"])
    )
    assert shear.counts.sum() == len(rows)
    assert_close(shear.shear, (-e1 + 1j * e2) / np.maximum(total, 1e-9) / scale, 1e-6)


def healpix(header=(), **columns):
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update({"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": 8} | dict(header))
    return hdu


def save(name, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(name)
    return name


def assert_map(shear, observed=True):
    assert (shear.mask == observed).all()
    assert_close(shear.shear, (G1 + 1j * G2) * observed, 1e-12)


def test_several_tables_in_one_file():
    chips = [fits.BinTableHDU(ROWS[start::3], name=f"CHIP{start}") for start in range(3)]
    save("chips.fits", fits.BinTableHDU(Table({"seeing": [0.6]})), *chips)
    assert_bins(read("chips.fits"))
    assert_bins(read("chips.fits[chip1]"), ROWS[1::3])
    assert_bins(read("chips.fits[4]"), ROWS[2::3])
    with pytest.raises(dm.InputError, match=r"no such extension.*\[2\] CHIP0"):
        read("chips.fits[9]")
    stars = fits.BinTableHDU(Table(dict(ROWS[:9].items()) | {"flux": np.ones(9)}), name="STARS")
    with pytest.warns(dm.DarkMapperWarning, match="GALAXIES, was used, and not STARS"):
        assert_bins(read(save("two.fits", fits.BinTableHDU(ROWS, name="GALAXIES"), stars)))
    assert main(["map", "chips.fits[2]", "--axes", "iau", "--nside", "8", "--method", "sks", "--out", "k.fits"]) == 0


def test_several_groups_in_one_hdf5_file():
    for name, groups in (("tiles.h5", ("a", "b")), ("copies.h5", ("noshear", "1p"))):
        for start, group in enumerate(groups):
            ROWS[start::2].write(name, path=group, append=True)
    assert_bins(read("tiles.h5"))
    assert_bins(read("copies.h5[noshear]"), ROWS[::2])
    with pytest.raises(dm.InputError, match="No one group fits best"):
        read("copies.h5")


def test_several_maps_in_one_file():
    save("maps.fits", healpix(DEPTH=SIGMA), healpix(G1=G1, G2=G2, SIGMA=SIGMA), healpix(G1=G2, G2=G1, SIGMA=SIGMA))
    with pytest.warns(dm.DarkMapperWarning, match="2 maps that fit"):
        assert_map(dm.read_shear("maps.fits"))
    assert_map(dm.read_shear("maps.fits[2]"))


@pytest.mark.parametrize(
    "fill, header, warning",
    [(-5, {"BAD_DATA": -5.0}, None), (-9999, {}, "cannot be shear"), (-1, {}, "cannot be shear"), (0, {}, "exactly 0")],
)
def test_fill_values_are_never_data(fill, header, warning):
    save("map.fits", healpix(header, G1=np.where(INSIDE, G1, fill), G2=np.where(INSIDE, G2, fill), SIGMA=SIGMA))
    with pytest.warns(dm.DarkMapperWarning, match=warning) if warning else warnings.catch_warnings():
        assert_map(dm.read_shear("map.fits"), INSIDE)


def test_masks_apply_before_the_noise_is_checked_and_by_one_rule():
    fraction = np.where(INSIDE, 0.5, 0.4)
    assert_map(dm.read_shear(healpix(G1=G1, G2=G2, SIGMA=SIGMA * INSIDE), mask=healpix(T=fraction)), INSIDE)
    assert_map(dm.read_shear(healpix(G1=G1, G2=G2, SIGMA=SIGMA, MASK=fraction)), INSIDE)
    with pytest.warns(dm.DarkMapperWarning, match="fraction"):
        dm.ShearMap.from_arrays(G1, G2, noise=0.1, mask=fraction, ordering="ring")


def test_masks_of_every_kind():
    cells, shear = hp.ring2nest(8, np.flatnonzero(INSIDE)), healpix(G1=G1, G2=G2, SIGMA=SIGMA)
    sparse = healsparse.HealSparseMap.make_empty(2, 8, bool)
    sparse[cells] = True
    mixed = np.concatenate([4 * 8**2 + cells[1:], 4 * 16**2 + 4 * cells[0] + np.arange(4)])
    masks = [
        sparse,
        healpix({"INDXSCHM": "EXPLICIT"}, CELL=np.arange(768), GOOD=1.0 * INSIDE),
        save("moc.fits", healpix({"ORDERING": "NUNIQ"}, UNIQ=mixed)),
        healpix({"ORDERING": "RANGE"}, RANGE=(np.sort(cells)[:, None] + [0, 1]).ravel() * 4**26),
    ]
    for mask in masks:
        assert_map(dm.read_shear(shear, mask=mask), INSIDE)
    finest = hp.ang2pix(2**20, ROWS["ra"], ROWS["dec"], lonlat=True)
    assert_bins(read(ROWS, mask=healpix({"NSIDE": 2**20}, PIXEL=finest[:150], T=np.ones(150))), ROWS[:150])
    wcs = dm.PlaneGrid.around(8, 600, (65, 0)).wcs
    write_images("half.fits", wcs, MASK=1.0 * (np.indices((8, 8))[0] >= 4))
    assert_bins(read(ROWS, mask="half.fits"), ROWS[ROWS["dec"] > 0])
    with pytest.raises(dm.InputError, match="is not a map"):
        read(ROWS, mask=object())


WRITERS = {"t.ecsv": {}, "t.parquet": {}, "t.fits": {}, "t.h5": {"path": "t", "serialize_meta": True}}
WRITERS |= {"t.tbl": {"format": "ascii.ipac"}, "t.txt": {"format": "ascii.mrt"}, "t.xml": {"format": "votable"}}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("packer", [None, gzip, bz2, lzma])
def test_units_and_masked_entries_in_every_format_and_wrapper(folder, name, packer):
    table = ROWS.copy()
    table["ra"], table["e1"] = np.radians(table["ra"]), MaskedColumn(table["e1"], mask=np.arange(240) < 7)
    table["ra"].unit, table["dec"].unit = "rad", "deg"
    table.write(name, **WRITERS[name])
    if packer:
        (folder / name).write_bytes(packer.compress((folder / name).read_bytes()))
    assert_bins(read(name, chunk_rows=100), ROWS[7:])


def test_objects_in_memory(folder, monkeypatch):
    hours = QTable(dict(ROWS.items()) | {"ra": ROWS["ra"] / 15}, units={"ra": "hourangle", "dec": "deg"})
    coordinates = QTable(
        {"sky": SkyCoord(ROWS["ra"], ROWS["dec"], unit="deg").galactic, "e1": ROWS["e1"], "e2": ROWS["e2"]}
    )
    radians = fits.table_to_hdu(Table(dict(ROWS.items()) | {"ra": np.radians(ROWS["ra"])}, units={"ra": "rad"}))
    for source in (
        hours,
        coordinates,
        radians,
        radians.data,
        fits.HDUList([fits.PrimaryHDU(), radians]),
        pyarrow.table(ROWS.to_pandas()),
    ):
        assert_bins(read(source))
    ROWS.to_pandas().assign(part=np.arange(240) % 3).to_parquet("parts", partition_cols=["part"])
    monkeypatch.setenv("HOME", str(folder))
    assert_bins(read("~/parts"))
    assert_bins(read("parts", where="part == 1"), ROWS[1::3])


def test_sextractor_vectors_and_sexagesimal_text(folder):
    header = "#   1 X_WORLD  a [deg]\n#   2 Y_WORLD  d [deg]\n#   3 FLUX_APER  f\n#   5 E1  x\n#   6 E2  y\n"
    (folder / "s.cat").write_text(header + "".join(f"{a} {d} 7 8 {x} {y}\n" for a, d, x, y in ROWS.iterrows()))
    assert_bins(read("s.cat", columns={"ra": "X_WORLD", "dec": "Y_WORLD"}))
    for name, separator in (("a.csv", ":"), ("b.csv", " "), ("c.fits", "fromunit"), ("d.dat", ":")):
        table, style = ROWS.copy(), {"sep": separator, "precision": 4}
        table["ra"], table["dec"] = (
            Angle(ROWS["ra"], "deg").to_string("hour", **style),
            Angle(ROWS["dec"], "deg").to_string(**style),
        )
        table.write(name, format="ascii.basic" if name == "d.dat" else None)
        assert_bins(read(name))


def test_what_cannot_be_read_is_refused_by_its_name(folder):
    with pytest.raises(dm.InputError, match="funpack"):
        dm.read_shear(save("m.fz", healpix({"ZTABLE": True}, G1=G1, G2=G2, SIGMA=SIGMA)))
    with h5py.File("t.h5", "w") as file:
        for name in ROWS.colnames:
            file.create_dataset(name, (240,), float, compression=32015, allow_unknown_filter=True)
    with pytest.raises(dm.InputError, match=r"filter zstd.*hdf5plugin"):
        read("t.h5")
    (folder / "t.xlsx").write_bytes(b"PK\x03\x04" + bytes(99))
    with pytest.raises(dm.InputError, match="zip archive or a spreadsheet"):
        read("t.xlsx")


def test_roles_and_unused_weights():
    table = Table(dict(ROWS.items()) | {"weight": RNG.uniform(1, 2, 240)})
    assert_bins(read(table, columns={"e1": "e1"}), table)
    with pytest.warns(dm.DarkMapperWarning, match="wgt, which is not used"):
        assert_bins(read(Table(dict(ROWS.items()) | {"wgt": table["weight"]})))
    assert_bins(read(table, columns={"weight": "none"}))
    with pytest.raises(dm.InputError, match="two roles, e1 and weight"):
        read(table, columns={"weight": "e1"})
    with pytest.raises(dm.InputError, match="two roles"):
        dm.read_shear(healpix(G1=G1, G2=G2, SIGMA=SIGMA), columns={"g1": "G2", "g2": "G2"})
    table.meta = {"ORDERING": "NESTED", "NSIDE": 64, "PIXTYPE": "HEALPIX"}
    table.write("t.fits")
    assert_bins(read("t.fits"), table)


def test_maps_in_parts_and_with_other_noise(capsys):
    assert_map(dm.read_shear([healpix(G2=G2), healpix(SIGMA=SIGMA), healpix(G1=G1)]))
    with pytest.warns(dm.DarkMapperWarning, match="taken as g1"):
        assert_map(dm.read_shear([healpix(T=G1), healpix(T=G2)], noise=0.02))
    weighted = dm.read_shear(healpix(G1=G1, G2=G2, WEIGHT=2500.0 * INSIDE))
    assert_map(weighted, INSIDE)
    assert_close(weighted.noise[INSIDE], 0.02, 1e-12)
    with pytest.warns(dm.DarkMapperWarning, match="not inverse variances"):
        assert_close(dm.read_shear(healpix(G1=G1, G2=G2, WEIGHT=np.full(768, 7.0))).noise, 0.02, 0.06)
    assert_close(dm.read_shear(healpix(G1=G1, G2=G2, WEIGHT=np.full(768, 7.0)), noise=0.02).noise, 0.02, 1e-12)
    save("bare.fits", healpix(G1=G1, G2=G2))
    assert main(["map", "bare.fits", "--out", "k.fits"]) == 2 and "--noise" in capsys.readouterr().err
    assert main(["map", "bare.fits", "--out", "k.fits", "--method", "sks"]) == 0
    assert_close(
        hp.read_map("k.fits"), dm.reconstruct(dm.read_shear("bare.fits", noise=1), method="sks").to_healpix(), 1e-12
    )


def test_the_iau_convention_is_never_silenced():
    iau = healpix({"POLCCONV": "IAU"}, G1=G1, G2=-G2, SIGMA=SIGMA)
    assert_map(dm.read_shear(iau, axes="iau"))
    with pytest.raises(dm.InputError, match="axes='iau'"):
        dm.read_shear(iau, axes="west-north")
    with pytest.warns(dm.DarkMapperWarning, match="POLCCONV = IAU"):
        dm.read_shear(iau, axes="healpix")


@pytest.mark.parametrize("grid", [{}, {"nside": None, "pixel_arcmin": 120, "centre": (65, 0), "size_arcmin": 840}])
def test_tiles_give_the_map_of_one_file(folder, grid):
    tiles = [
        ROWS[(ROWS["ra"] // 10 == strip) & ((ROWS["dec"] > 0) == north)] for strip in range(4, 9) for north in (0, 1)
    ]
    (folder / "empty.csv").write_text("ra,dec,e1,e2\n")
    with pytest.warns(dm.DarkMapperWarning, match="2 of 12 inputs are empty"):
        shear = read([*tiles, ROWS[:0], "empty.csv"], **grid)
    whole = read(ROWS, **grid)
    assert_close(shear.shear, whole.shear, 1e-12)
    np.testing.assert_allclose(shear.noise, whole.noise, rtol=1e-12)
    with pytest.warns(dm.DarkMapperWarning, match="counted twice"):
        read([ROWS[ROWS["ra"] < 67], ROWS[ROWS["ra"] > 65]], **grid)


def test_responses_and_distortions():
    table = Table(
        dict(ROWS.items()) | {"R11": np.tile([0.5, 0.7], 120), "R22": np.full(240, 0.8), "sd": np.full(240, 0.4)}
    )
    assert_bins(read(table, response=0.5), scale=0.5)
    assert_bins(read(table, response="R11"), scale=0.6)
    assert_bins(read(table, response="R11,R22"), scale=0.7)
    assert_bins(read(table, shapes="distortion", columns={"rms": "sd"}), scale=1.68)
    assert_bins(read(table, shapes="distortion", response=0.9), scale=1.8)
    with pytest.warns(dm.DarkMapperWarning, match="own scatter"):
        assert_bins(read(table, shapes="distortion"), scale=2 - np.mean(ROWS["e1"] ** 2 + ROWS["e2"] ** 2))


@pytest.mark.parametrize("name", ["metaStep", "image"])
def test_metadetection_rows_count_once(name):
    table = ROWS[np.repeat(np.arange(240), 5)]
    table[name] = np.tile(["1p", "ns", "1m", "2p", "2m"], 240)
    with pytest.warns(dm.DarkMapperWarning, match="metadetection"):
        assert_bins(read(table))
    assert_bins(read(table, where=f"{name} == 'ns'"))
