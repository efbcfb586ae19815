"""A simulation is observed as a result's data were, and is then mapped with no further flag."""

import shlex

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from helpers import mock, mock_field

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_joint_solve_is_mocked_and_mapped_alike():
    grid, nz = dm.PlaneGrid.around(24, 4.0), dm.simulate.gaussian_redshifts([0.5, 1.1])
    mask = np.arange(grid.size) % 7 > 0
    skies = dm.simulate.matter_sky(grid, nz, seed=0).kappa
    bins = [dm.simulate.observe(sky, grid, galaxies_per_arcmin2=90, mask=mask, seed=k) for k, sky in enumerate(skies)]
    dm.reconstruct_bins(dm.with_redshifts(bins, nz), slices=[0, 0.3, 0.6]).save("k.fits")
    assert main(shlex.split("mock k_all.fits --seed 3 --out m.fits")) == 0
    assert main(shlex.split("map m_z1.fits m_z2.fits --like k_all.fits --out again.fits")) == 0
    again = dm.load_bins("again.fits")
    assert again.all.shear.is_mock and len(again.slices) == 2
    for new, old, own in zip(again, bins, nz, strict=True):
        assert np.array_equal(new.shear.noise, old.noise) and new.shear.redshifts.mean == pytest.approx(own.mean)
        assert 0.5 < new.shear.shear.std() / old.shear.std() < 2
    with pytest.raises(dm.InputError, match=r"2 bin\(s\), and the sky has 1"):
        dm.simulate.observe(skies[0], like=again)


def test_a_finer_image_is_averaged_and_keeps_its_place():
    result = dm.reconstruct(mock_field(density=1e6)[1], method="sks")
    y, x = np.indices((128, 128)) - 63.5
    blob = 0.1 * np.exp(-((x - 10) ** 2 + (y + 6) ** 2) / 50)
    fits.writeto("fine.fits", blob, fits.Header({"PIXSCALE": 0.5}))
    shear = dm.simulate.observe("fine.fits", like=result)
    truth = blob[32:96, 32:96].reshape(32, 2, 32, 2).mean(axis=(1, 3))
    assert (
        shear.is_averaged
        and np.corrcoef(dm.reconstruct(shear, method="wiener").to_image().ravel(), truth.ravel())[0, 1] > 0.98
    )
    for name, pixel_arcmin, fault in (("coarse.fits", 2, "too coarse"), ("small.fits", 0.1, "too small")):
        fits.writeto(name, blob, fits.Header({"PIXSCALE": pixel_arcmin}))
        with pytest.raises(dm.InputError, match=f"{name} is {fault}"):
            dm.simulate.observe(name, like=result)


def test_a_healpix_sky_gets_the_surveys_mask_and_noise():
    truth, shear = mock(32)
    dm.reconstruct(shear).save("k.fits")
    hp.write_map("sky.fits", hp.reorder(hp.alm2map(truth[0], 16), r2n=True), nest=True)
    assert main(shlex.split("mock k.fits --kappa sky.fits --seed 5 --out m.fits")) == 0
    again = dm.read_shear("m.fits")
    assert np.array_equal(again.mask, shear.mask) and again.is_mock
    assert np.std(((again.shear - shear.shear) / shear.noise)[shear.mask]) == pytest.approx(2, rel=0.05)
