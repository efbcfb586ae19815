"""Each preset against pixel values worked out by hand, and against biased mocks."""

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from helpers import assert_close, reference_shear

import darkmapper_nb as dm
from darkmapper_nb.catalogues.surveys import SURVEYS

A, B = (10.0, 5.0), (100.0, -20.0)


def rows(names, *values):
    return Table(rows=values, names=names.split())


def pixels(shear):
    """Shear, noise and counts at A and B."""
    where = hp.ang2pix(4, *zip(A, B, strict=True), lonlat=True)
    return shear.shear[where], shear.noise[where], shear.counts[where]


def read(source, survey, **options):
    return dm.read_shear(source, survey=survey, nside=4, **{"sigma_e": 0.4} | options)


def test_cfhtlens():
    table = rows(
        "RAJ2000 DECJ2000 e1 e2 weight m c2 fitclass MASK",
        (*A, 0.2, 0.11, 2.0, -0.1, 0.01, 0, 0),
        (*A, -0.1, 0.32, 1.0, -0.3, 0.02, 0, 1),
        (*A, 0.9, 0.9, 5.0, 0.0, 0.0, 1, 0),
        (*A, 0.9, 0.9, 5.0, 0.0, 0.0, 0, 2),
        (*A, 0.9, 0.9, 0.0, 0.0, 0.0, 0, 0),
        (*B, 0.4, -0.2, 3.0, -0.2, 0.0, 0, 0),
    )
    result = read(table, "cfhtlens")
    shear, noise, counts = pixels(result)
    # At A: Σw(1 + m) = 2.5, Σw e1 = 0.3, Σw(e2 − c2) = 0.5, Σw² = 5.
    assert_close(shear, [-0.12 + 0.2j, -0.5 - 0.25j], 1e-13)
    assert_close(noise**2, [0.08 * 5 / 6.25, 0.08 / 0.64], 1e-13)
    assert counts.tolist() == [2, 1]
    (account,) = result.accounts
    assert (account["rows_read"], account["rows_kept"]) == (6, 3)
    assert account["dropped"] == {"fitclass ≠ 0": 1, "MASK > 1": 1, "weight ≤ 0": 1}
    assert account["area_deg2"] == pytest.approx(2 * hp.nside2pixarea(4, degrees=True), rel=1e-12)
    assert account["galaxies_per_arcmin2"] == pytest.approx(3 / account["area_deg2"] / 3600, rel=1e-12)
    # Σw²|e − c|² = 4 × 0.05 + 0.1 + 9 × 0.2 = 2.1 and Σw² = 14, so σ_e² = 0.15.
    assert_close(pixels(read(table, "cfhtlens", sigma_e=None))[1] ** 2, [0.075 * 0.8, 0.075 / 0.64], 1e-13)


def test_kids_450_removes_each_patch_mean():
    names = "RAJ2000 DECJ2000 e1 e2 weight m fitclass MASK"
    patch = rows(
        names, (*A, 0.3, 0.0, 1.0, -0.2, 0, 0), (*B, -0.1, 0.4, 3.0, 0.0, 0, 0), (*B, 0.8, 0.8, 9.0, 0.0, 3, 0)
    )
    other = rows(names, (200.0, 0.0, 0.9, 0.9, 9.0, 0.0, 0, 0))
    # The first patch's mean is (0, 0.3).
    assert_close(pixels(read([patch, other], "kids-450"))[0], [-0.375 - 0.375j, 0.1 + 0.1j], 1e-13)


def test_kids_1000_calibrates_each_bin():
    table = rows(
        "ALPHA_J2000 DELTA_J2000 e1 e2 weight Z_B",
        (*A, 0.3, 0.1, 1.0, 0.3),
        (*B, 0.1, 0.3, 1.0, 0.2),
        (*A, 0.0, 0.5, 1.0, 1.2),
        (*B, 0.4, 0.1, 3.0, 1.0),
        (*A, 0.9, 0.9, 1.0, 0.1),
        (*A, 0.9, 0.9, 1.0, 1.21),
    )
    table["Z_B"] = table["Z_B"].astype(np.float32)
    # Bin 1 has the mean (0.2, 0.2) and 1 + m = 0.991. Bin 5 has (0.3, 0.2) and 1.007.
    assert_close(pixels(read(table, "kids-1000"))[0], [(0.2 + 0.2j) / 1.998, (-0.2 - 0.2j) / 4.012], 1e-13)
    near, far = dm.read_shear_bins(table, [0.1, 0.3, 1.2], survey="kids-1000", nside=4)
    assert_close([pixels(near)[0][0], pixels(far)[0][0]], [(-0.1 - 0.1j) / 0.991, (0.3 + 0.3j) / 1.007], 1e-13)


DES = rows(
    "ra dec e1 e2 R11 R22 flags_select flags_select_1p flags_select_1m flags_select_2p flags_select_2m",
    (*A, 0.3, 0.1, 0.9, 0.7, 0, 0, 0, 0, 0),
    (*B, -0.1, 0.3, 0.5, 0.7, 0, 0, 0, 0, 0),
    (*A, 0.106, 0.9, 5.0, 5.0, 4, 0, 4, 4, 4),
    (*B, 0.9, 0.206, 5.0, 5.0, 4, 4, 4, 0, 4),
)


def test_des_y1_includes_the_selection_response():
    # ⟨e⟩ = (0.1, 0.2) and ⟨R⟩ = 0.7. Each "p" selection raises its mean by 0.002, so R_S = 0.1.
    expected = [-0.25 - 0.125j, 0.25 + 0.125j]
    assert_close(pixels(read(DES, "des-y1"))[0], expected, 1e-12)
    assert_close(pixels(read([DES[::2], DES[1::2]], "des-y1"))[0], expected, 1e-12)
    with pytest.warns(dm.DarkMapperWarning, match="selection response"):
        assert_close(pixels(read(DES[DES.colnames[:7]], "des-y1"))[0], np.multiply(expected, 8 / 7), 1e-12)


@pytest.mark.parametrize("through_index", [False, True])
def test_des_y3_uses_row_numbers_and_sheared_weights(tmp_path, through_index):
    with h5py.File(tmp_path / "metacal.h5", "w") as file:
        for name in ("ra", "dec", "e_1", "e_2", "R11", "R22"):
            file[f"catalog/unsheared/{name}"] = DES[name.replace("_", "")]
        file["catalog/unsheared/weight"] = [1.0, 3.0, 1.0, 1.0]
        for step in ("1p", "1m", "2p", "2m"):
            file[f"catalog/sheared_{step}/weight"] = [1.04, 2.96, 1, 1] if step == "1p" else [1.0, 3, 1, 1]
    with h5py.File(tmp_path / "index.h5", "w") as file:
        file["catalog/metacal"] = h5py.ExternalLink("metacal.h5", "catalog")
        for suffix in ("", "_1p", "_1m", "_2p", "_2m"):
            file[f"index/select{suffix}"] = [1, 0]
    pair = dm.Catalogue(tmp_path / "metacal.h5", "des-y3", companion=tmp_path / "index.h5")
    # ⟨e⟩ = (0, 0.25) and ⟨R⟩ = 0.65. The 1p weights give ⟨e1⟩ = 0.004, so R_S = (0.2 + 0)/2.
    shear = read(tmp_path / "index.h5" if through_index else pair, "des-y3", chunk_rows=3)
    assert_close(pixels(shear)[0], [-0.4 - 0.2j, (0.1 + 0.05j) / 0.75], 1e-12)


def test_hsc_y3():
    derived = ("weight", "rms_e", "shear_bias_m", "shear_bias_c1", "shear_bias_c2")
    shapes = " ".join(f"i_hsmshaperegauss_{name}" for name in ("e1", "e2", *(f"derived_{name}" for name in derived)))
    table = rows(
        f"i_ra i_dec {shapes} hsc_y3_zbin b_mode_mask",
        (*A, 0.33, -0.66, 1.0, 0.5, -0.5, 0.04, 0.0, 1, 1),
        (*B, 1.32, 0.165, 3.0, 0.15**0.5, -0.1, 0.0, 0.02, 4, 1),
        (*A, 0.9, 0.9, 1.0, 0.4, 0.0, 0.0, 0.0, 0, 1),
        (*A, 0.9, 0.9, 1.0, 0.4, 0.0, 0.0, 0.0, 2, 0),
    )
    # ⟨rms²⟩ = 0.175, so 2R = 1.65; ⟨m⟩ = −0.2; and both signs flip.
    assert_close(pixels(read(table, "hsc-y3"))[0], [-0.2 + 0.5j, -1.0 - 0.1j], 1e-13)


@pytest.mark.parametrize("survey", SURVEYS)
def test_a_biased_mock_gives_back_its_shear(tmp_path, survey):
    grid, kappa = dm.HealpixGrid(32), 60 * dm.simulate.lognormal_kappa(8, seed=2)
    dm.mocks.write_mock_catalogue(
        tmp_path / "mock", kappa, survey=survey, footprint=np.ones(12), rows=400_000, sigma_e=0.1, seed=0
    )
    shear = dm.read_shear(tmp_path / "mock", survey=survey, axes=SURVEYS[survey].axes or "west-north", nside=32)
    truth = reference_shear(kappa[0], grid, 8)
    if SURVEYS[survey].subtracts_mean:
        truth -= truth.mean()
    for part in (np.real, np.imag):
        slope, offset = np.polyfit(part(truth), part(shear.shear), 1)
        assert slope == pytest.approx(1, rel=0.015) and abs(offset) < 5e-4
        assert (part(shear.shear - truth) / shear.noise).std() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    "survey, bins", [("des-y1", 4), ("des-y3", 4), ("hsc-y3", 4), ("kids-1000", 5), ("kids-450", 4)]
)
def test_a_survey_s_own_bins_share_out_its_galaxies(tmp_path, survey, bins):
    companion = tmp_path / "zbins" if survey == "des-y1" else None
    kappa = dm.simulate.lognormal_kappa(8, seed=0)
    dm.mocks.write_mock_catalogue(
        tmp_path / "mock", kappa, survey=survey, footprint=np.ones(12), rows=5000, seed=0, companion=companion
    )
    source = dm.Catalogue(tmp_path / "mock", survey, companion=companion)
    maps = dm.read_shear_bins(source, nside=2, chunk_rows=700)
    assert len(maps) == bins and (sum(one.counts for one in maps) == dm.read_shear(source, nside=2).counts).all()


def test_a_companion_must_be_row_aligned():
    with pytest.raises(dm.InputError, match="row-aligned"):
        dm.read_shear_bins(dm.Catalogue(DES, "des-y1", companion={"zbin_mcal": [0, 1, 2]}), nside=4)


@pytest.mark.parametrize("survey", [name for name in SURVEYS if name not in ("cfhtlens", "kids-450", "des-y1")])
def test_each_bin_gives_back_its_own_shear_to_one_per_cent(tmp_path, survey):
    bins, grid = {"rubin": 1, "euclid": 6}.get(survey, SURVEYS[survey].own_bins), dm.HealpixGrid(64)
    skies = [60 * dm.simulate.lognormal_kappa(8, seed=seed) for seed in range(bins)]
    dm.mocks.write_mock_catalogue(
        tmp_path / "mock", skies, survey=survey, footprint=np.ones(12), rows=60_000 * bins, sigma_e=0.01, seed=0
    )
    how = {"survey": survey, "axes": SURVEYS[survey].axes or "west-north", "nside": 64}
    maps = (
        [dm.read_shear(tmp_path / "mock", **how)] if survey == "rubin" else dm.read_shear_bins(tmp_path / "mock", **how)
    )
    for shear, sky in zip(maps, skies, strict=True):
        truth = reference_shear(sky[0], grid, 8)[shear.mask]
        for part in (np.real, np.imag):
            assert np.polyfit(part(truth), part(shear.shear[shear.mask]), 1)[0] == pytest.approx(1, rel=0.01)
    assert sum(shear.counts.sum() for shear in maps) == pytest.approx(0.88 * 60_000 * bins, rel=0.04)


def test_kids_450_tiles_keep_their_signal_and_lose_their_patch_s_mean():
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform([[132], [-1]], [[138], [1]], (2, 6000))
    signal = 0.02 * np.sin(2 * np.pi * ra / 6)
    ra[::2] += 45
    table = Table(
        {
            "RAJ2000": ra,
            "DECJ2000": dec,
            "e1": signal + np.where(ra > 160, 0.01, -0.03),
            "e2": rng.normal(0, 1e-3, 6000),
        }
    )
    table["weight"], table["m"] = 1.0, 0.0
    tiles = [table[(ra // 1 == column) & ((dec > 0) == north)] for column in np.unique(ra // 1) for north in (0, 1)]
    for source in (table, tiles):
        shear = dm.read_shear(source, survey="kids-450", nside=512)
        assert_close(-shear.shear.real[hp.ang2pix(512, ra, dec, lonlat=True)], signal, 0.2)


def test_des_y3_takes_its_corrected_bins_and_published_m(tmp_path):
    with h5py.File(tmp_path / "index.h5", "w") as file:
        for name in ("ra", "dec", "e_1", "e_2", "R11", "R22"):
            file[f"catalog/unsheared/{name}"] = DES[name.replace("_", "")]
        file["catalog/unsheared/weight"], file["index/select"] = np.ones(4), [0, 1, 2]
        file.update({f"index/select_bin{number}": [0, 1, 2] if number == 1 else [3] for number in range(1, 5)})
    with h5py.File(tmp_path / "sompz.h5", "w") as file:
        file["catalog/sompz/unsheared/bhat"] = [3, 3, -1, 0]
    shear = read(dm.Catalogue(tmp_path / "index.h5", "des-y3", companion=tmp_path / "sompz.h5"), None)
    assert_close(pixels(shear)[0], np.array([-0.2 - 0.1j, 0.2 + 0.1j]) / 0.7 / (1 - 0.0369), 1e-12)


def test_look_alikes_and_unverified_signs_are_refused():
    legacy = rows("RAJ2000 DECJ2000 e1 e2 weight Z_B TOMOBIN", (*A, 0.1, 0.1, 1.0, 0.5, 2))
    with pytest.raises(dm.InputError, match="it is kids-legacy"):
        read(legacy, "kids-1000")
    for survey in ("euclid",):
        with pytest.raises(dm.InputError, match="state axes="):
            read(legacy, survey)
