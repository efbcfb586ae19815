import healpy as hp
import healsparse
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close

import darkmapper_nb as dm
from darkmapper_nb.catalogues.sky_maps import Mask
from darkmapper_nb.statistics.peaks import quantiles_at


def test_cosmos_is_positive_on_the_x_ray_groups(data_dir):
    groups = Table.read(data_dir / "cosmos_xray_groups.csv")

    def stack(**options):
        shear = dm.read_shear(data_dir / "cosmos_shear.fits", axes="west-north", bandlimit=2048, **options)
        # The groups' own pixels, by a flat-sky sum that shares no code with the package.
        ra, dec = hp.pix2ang(1024, np.flatnonzero(shear.mask), lonlat=True)
        offset = (groups["dec"].data[:, None] - dec) + 1j * (ra - groups["ra"].data[:, None])
        near = (np.abs(offset) > 1.5 / 60) & (np.abs(offset) < 5 / 60)
        return (-shear.shear[shear.mask] * np.exp(-2j * np.angle(offset))).real[near].mean()

    assert stack() > 0.002 > abs(stack(rotation_seed=0))


@pytest.mark.parametrize("method", ["sks", "darkmapper"])
def test_cosmos_map_peaks_on_the_groups(data_dir, method):
    # The field is magnified eightfold, so that L = 256 resolves what 2048 would.
    shapes, groups = Table.read(data_dir / "cosmos_shear.fits"), Table.read(data_dir / "cosmos_xray_groups.csv")
    shapes["RA"], shapes["DEC"] = 8 * (shapes["RA"] - 150.1), 8 * (shapes["DEC"] - 2.2)

    def stack(seed):
        shear = dm.read_shear(shapes, axes="west-north", bandlimit=256, rotation_seed=seed)
        return dm.reconstruct(shear, method=method).at(8 * (groups["ra"] - 150.1), 8 * (groups["dec"] - 2.2)).mean()

    with pytest.warns(dm.DarkMapperWarning, match="no lensing") if method == "darkmapper" else np.errstate():
        rotated = [stack(seed) for seed in range(4)]
    assert stack(None) > max(0.003, 3 * np.abs(rotated).max())


@pytest.mark.long
def test_cosmos_gives_the_same_map_from_every_format(data_dir, tmp_path):
    table = Table.read(data_dir / "cosmos_shear.fits")
    frame = table.to_pandas()
    table.write(tmp_path / "shapes.hdf5", path="shapes")
    frame.to_parquet(tmp_path / "shapes.parquet")
    frame.to_csv(tmp_path / "shapes.csv", index=False)
    frame.to_csv(tmp_path / "shapes.txt", index=False, sep=" ")
    expected = dm.read_shear(data_dir / "cosmos_shear.fits", axes="west-north", nside=256)
    assert expected.counts.sum() == 417_117
    for source in (*tmp_path.iterdir(), table, frame):
        shear = dm.read_shear(source, axes="west-north", nside=256)
        assert (shear.counts == expected.counts).all()
        assert_close(shear.shear, expected.shear, 1e-6)


def test_real_masks(data_dir):
    des = Mask(data_dir / "des_y3_mask_nside512.fits").on(dm.HealpixGrid(512))
    assert des.mean() * 41252.96 == pytest.approx(4842, rel=1e-3)
    path = data_dir / "hsc_xmm_mask_healsparse.fits"
    fraction = (
        healsparse.HealSparseMap.read(str(path)).generate_healpix_map(nside=256, reduction="sum", nest=False) / 256
    )
    assert (Mask(path).on(dm.HealpixGrid(256), within=fraction > 0) == (fraction >= 0.5)).all()


@pytest.mark.parametrize("name, centre", [("a1703", (198.7718, 51.8174)), ("gho1320", (200.7032, 31.6549))])
@pytest.mark.parametrize("method", ["darkmapper", "wiener", "lognormal"])
def test_a_subaru_map_peaks_on_its_cluster(data_dir, name, centre, method):
    columns = {"ra": 1, "dec": 2, "e1": 3, "e2": 4, "weight": 5}
    shear = dm.read_shear(data_dir / f"subaru_{name}.dat", columns=columns, axes="west-north", pixel_arcmin=0.25)
    result = dm.reconstruct(shear, method=method)
    row, column = np.unravel_index(result.to_image().argmax(), shear.grid.shape)
    assert result.wcs.pixel_to_world(column, row).separation(SkyCoord(*centre, unit="deg")).arcmin < 1
    assert shear.provenance["noise_level"] == pytest.approx(1, rel=0.05)


def test_cosmos_on_a_plane_is_positive_on_the_groups(data_dir):
    groups = Table.read(data_dir / "cosmos_xray_groups.csv")
    result = dm.reconstruct(
        dm.read_shear(data_dir / "cosmos_shear.fits", axes="west-north", pixel_arcmin=0.3), method="darkmapper"
    )
    heights = result.at(groups["ra"], groups["dec"])
    assert np.nanmean(heights) > 5 * np.nanstd(heights) / np.sqrt(np.isfinite(heights).sum())


def test_the_shapes_of_stars_are_all_leakage(data_dir):
    """Stars have the PSF's own shape, so they must follow its model with an amplitude of 1."""
    how = {"columns": {"psf_e1": "model_e1", "psf_e2": "model_e2", "tile": "chip"}, "where": "exposure == 514241"}
    stars = dm.read_shear(data_dir / "decam_stars.fits", axes="west-north", pixel_arcmin=4, **how)
    result = dm.reconstruct(dm.with_contaminants(stars, "psf,tile"), method="wiener")
    assert result.nuisances["psf"][0] == pytest.approx(1, rel=0.03)


def test_intervals_hold_in_the_voids_of_an_n_body_field(data_dir):
    truth = fits.getdata(data_dir / "ktng_cosmos_benchmark.fits", "KAPPA")[:256, :256].astype(float)
    grid = dm.PlaneGrid.around(256, 0.29)
    sky = dm.simulate.kappa_from_image(truth, grid)
    result = dm.reconstruct(dm.simulate.observe(sky, grid, galaxies_per_arcmin2=60, seed=0))
    kappa = result.to_image().ravel()
    voids = np.argsort(kappa)[:1000]
    true = (truth.ravel() - truth.mean() + kappa.mean())[voids]
    lowest, low, _, high, highest = quantiles_at(result, voids, kappa, result.std().ravel())
    assert 0.63 < np.mean((low < true) & (true < high)) < 0.85 and np.mean((lowest < true) & (true < highest)) > 0.92
