import warnings
from dataclasses import replace

import healpy as hp
import healsparse
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close, mock, write_shear

import darkmapper_nb as dm
from darkmapper_nb.present.plots import Mollweide, view_of
from darkmapper_nb.simulation.convergence_files import read_takahashi

SHEAR = mock(32, density=5)[1]
FULL = mock(32, density=5, masked=False)[1]


@pytest.mark.parametrize("name", ["shear.fits", "shear.fits.gz"])
@pytest.mark.parametrize("options", [{}, {"nest": True}, {"dtype": np.float32}, {"partial": True, "nest": True}])
def test_every_layout_gives_the_same_map(tmp_path, name, options):
    shear = dm.read_shear(write_shear(tmp_path / name, SHEAR, **options))
    assert (shear.mask == SHEAR.mask).all()
    assert_close(shear.shear, SHEAR.shear, 1e-7)
    np.testing.assert_allclose(shear.noise, SHEAR.noise, rtol=1e-7)


def test_pix_index_counts_and_other_names(tmp_path):
    table = Table({"PIX": [7, 3, 9], "a": [0.1, 0.2, 0.3], "b": [0.0, -0.1, 0.0], "n": [2, 8, 0]})
    table.meta = {"ORDERING": "RING", "NSIDE": 2}
    table.write(tmp_path / "partial.fits")
    shear = dm.read_shear(tmp_path / "partial.fits", columns={"g1": "A", "g2": "b", "ngal": "n"})
    assert np.flatnonzero(shear.mask).tolist() == [3, 7]
    assert_close([shear.shear[3], shear.noise[3], shear.noise[7]], [0.2 - 0.1j, 0.37 / 4, 0.37 / 2], 1e-14)


@pytest.mark.parametrize("junk", [np.nan, np.inf, hp.UNSEEN, np.float32(hp.UNSEEN), hp.UNSEEN / 1.07, -hp.UNSEEN])
@pytest.mark.parametrize("mask", [None, SHEAR.mask])
def test_missing_values_are_replaced(junk, mask):
    g1, g2, noise = np.where(SHEAR.mask, [SHEAR.shear.real, SHEAR.shear.imag, SHEAR.noise], junk).astype(">f8")
    shear = dm.ShearMap.from_arrays(g1, g2, noise=noise, mask=mask, ordering="ring")
    assert (shear.shear == SHEAR.shear).all() and (shear.noise == SHEAR.noise).all()


def test_mw_arrays_count_the_pole_once():
    truth = dm.simulate.lognormal_kappa(9, seed=0)
    clean = dm.simulate.observe(truth, dm.MWGrid(9), galaxies_per_arcmin2=1e30, seed=0).shear.reshape(9, 17)
    shear = dm.ShearMap.from_arrays(clean.real, clean.imag, noise=0.1)
    assert shear.mask.sum() == 8 * 17 + 1
    assert_close(dm.reconstruct(shear, method="sks").alm[:1], truth, 1e-10)


@pytest.mark.parametrize("dtype, nest", [(bool, False), (np.uint8, True), (np.float32, True)])
def test_a_finer_mask_is_averaged(tmp_path, dtype, nest):
    fine = np.random.default_rng(0).random(12 * 64**2) < 0.5
    hp.write_map(tmp_path / "mask.fits", (hp.reorder(fine, r2n=True) if nest else fine).astype(dtype), nest=nest)
    shear = dm.read_shear(write_shear(tmp_path / "shear.fits", FULL), mask=tmp_path / "mask.fits")
    assert (shear.mask == (hp.ud_grade(1.0 * fine, 16) >= 0.5)).all()


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float64])
def test_a_coarser_healsparse_mask(tmp_path, dtype):
    sparse = healsparse.HealSparseMap.make_empty(2, 8, dtype)
    sparse[np.arange(40, 300)] = np.ones(260, dtype)
    sparse.write(str(tmp_path / "mask.hs"))
    shear = dm.read_shear(write_shear(tmp_path / "shear.fits", FULL), mask=tmp_path / "mask.hs")
    assert sorted(hp.ring2nest(16, np.flatnonzero(shear.mask))) == list(range(160, 1200))


def test_a_galactic_mask_is_rotated(tmp_path):
    hp.write_map(tmp_path / "mask.fits", hp.pix2ang(128, np.arange(196608), lonlat=True)[1] > 20, coord="G")
    shear = dm.read_shear(write_shear(tmp_path / "shear.fits", FULL), mask=tmp_path / "mask.fits")
    latitude = SkyCoord(*hp.pix2ang(16, np.arange(3072), lonlat=True), unit="deg").galactic.b.deg
    assert shear.mask[latitude > 21].all() and not shear.mask[latitude < 19].any()


def test_band_limits_above_two_nside_warn(tmp_path):
    path = write_shear(tmp_path / "shear.fits", SHEAR)
    with pytest.warns(dm.DarkMapperWarning, match="alias"):
        assert dm.reconstruct(dm.read_shear(path, bandlimit=48), method="darkmapper").converged
    with warnings.catch_warnings(action="error", category=dm.DarkMapperWarning):
        assert dm.reconstruct(dm.read_shear(path, bandlimit=11), method="darkmapper").bandlimit == 11


@pytest.mark.parametrize("axes", ["west-north", "east-north"])
def test_only_one_flipped_component_warns(tmp_path, axes):
    with warnings.catch_warnings(record=True, action="always") as caught:
        dm.read_shear(write_shear(tmp_path / "shear.fits", SHEAR), axes=axes)
    assert any("wrong sign" in str(warning.message) for warning in caught) == (axes == "west-north")


def without_ordering(path):
    fits.delval(write_shear(path, SHEAR), "ORDERING", ext=1)


BROKEN = {
    "no such file": lambda path: None,
    "an image": lambda path: fits.writeto(path, np.ones((4, 4))),
    "truncated": lambda path: path.write_bytes(write_shear(path, SHEAR).read_bytes()[:30_000]),
    "does not state its pixel ordering": without_ordering,
    "Galactic coordinates.*equatorial": lambda path: write_shear(path, SHEAR, coord="G"),
    "IAU": lambda path: write_shear(path, SHEAR, extra_header=[("POLCCONV", "IAU")]),
    "no column G2; its columns are G1, U, SIGMA": lambda path: write_shear(path, SHEAR, ("G1", "U", "SIGMA")),
    "no column SIGMA or NGAL": lambda path: write_shear(path, SHEAR, ("G1", "G2", "W")),
    "has 3072 values": lambda path: fits.setval(write_shear(path, SHEAR), "NSIDE", value=8, ext=1),
    "zero or negative": lambda path: hp.write_map(path, np.zeros((3, 48)), column_names=["G1", "G2", "SIGMA"]),
    "no pixel is observed": lambda path: hp.write_map(path, np.zeros((3, 48)), column_names=["G1", "G2", "NGAL"]),
}


@pytest.mark.parametrize("cause", BROKEN)
def test_bad_files_are_refused_by_name_and_cause(tmp_path, cause):
    BROKEN[cause](tmp_path / "bad.fits")
    with pytest.raises(dm.InputError, match=f"bad.fits.*{cause}"):
        dm.read_shear(tmp_path / "bad.fits")


def test_an_empty_mask_is_refused_by_name(tmp_path):
    hp.write_map(tmp_path / "none.fits", np.zeros(48))
    with pytest.raises(dm.InputError, match=r"none\.fits: the mask is empty"):
        dm.read_shear(write_shear(tmp_path / "shear.fits", SHEAR), mask=tmp_path / "none.fits")


@pytest.mark.parametrize(
    "first, second, options, message",
    [
        (48, 48, {"noise": 1}, "state its ordering"),
        (50, 50, {"noise": 1}, "fits no grid"),
        (48, 192, {"noise": 1}, "must match"),
        (48, 48, {"ordering": "ring"}, "noise is unknown"),
        (48, 48, {"ordering": "ring", "noise": np.ones(12)}, "one value for each"),
    ],
)
def test_bad_arrays_are_refused(first, second, options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.ShearMap.from_arrays(np.zeros(first), np.zeros(second), **options)


def test_takahashi_sub_records_and_truncation(tmp_path):
    def record(payload, leading=1, trailing=1):
        return np.int32(leading * len(payload)).tobytes() + payload + np.int32(trailing * len(payload)).tobytes()

    kappa = np.arange(48, dtype="<f4")
    start = record(np.int32(2).tobytes() + np.int64(48).tobytes())
    parts = record(kappa.tobytes()[:101], leading=-1) + record(kappa.tobytes()[101:], trailing=-1)
    (tmp_path / "sky.dat").write_bytes(start + parts + record((-kappa).tobytes())[:-9])
    assert (read_takahashi(tmp_path / "sky.dat") == kappa).all()
    with pytest.raises(dm.InputError, match="truncated"):
        read_takahashi(tmp_path / "sky.dat", "gamma1")


def test_plots_centre_across_ra_zero_with_ra_increasing_leftwards():
    field = np.zeros(3072, bool)
    field[hp.query_disc(16, hp.ang2vec(0, -30, lonlat=True), 0.3)] = True
    view = view_of(replace(FULL, mask=field))
    assert abs((view.ra_deg + 180) % 360 - 180) < 1 and abs(view.dec_deg + 30) < 1
    assert np.degrees(Mollweide().positions()[1][0, 180]) == pytest.approx(90, rel=0.01)
