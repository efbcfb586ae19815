from dataclasses import replace
from urllib.parse import unquote

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from helpers import assert_close, mock

import darkmapper_nb as dm


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "wiener"},
        {"method": "paper"},
        {"method": "skewed"},
        {"b_modes": True, "reduced_shear": True},
        {"directions": 2, "mu": 900},
    ],
)
@pytest.mark.parametrize("grid, name", [(dm.HealpixGrid(8), "kappa.fits"), (dm.MWGrid(16), "kappa.fits.gz")])
def test_a_saved_result_answers_as_the_original(tmp_path, options, grid, name):
    result = dm.reconstruct(mock(16, grid, density=0.1)[1], fwhm_arcmin=300, **options)
    result.save(tmp_path / name)
    again = dm.load(tmp_path / name)
    assert (again.alm == result.alm).all() and again.summary() == result.summary() and again.settings == result.settings
    assert dm.uq.credible_region(again).threshold == dm.uq.credible_region(result).threshold
    assert_close(hp.read_map(tmp_path / name), hp.alm2map(result.alm[0].copy(), 8, fwhm=np.radians(5)), 1e-10)


def test_nothing_is_replaced_or_half_written(tmp_path, monkeypatch):
    result, path = dm.reconstruct(mock()[1], method="sks"), tmp_path / "kappa.fits"
    path.write_text("precious")
    with pytest.raises(dm.InputError, match="exists"):
        result.save(path)

    def full_disk(self, partial):
        partial.write_text("half")
        raise OSError("no space left")

    monkeypatch.setattr(fits.HDUList, "writeto", full_disk)
    with pytest.raises(OSError, match="no space"):
        result.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "precious"


def test_damaged_foreign_and_future_files_are_refused(tmp_path):
    path = tmp_path / "kappa.fits"
    dm.reconstruct(mock()[1], method="darkmapper").save(path)
    whole = path.read_bytes()
    middle = len(whole) - 9000
    for content in (
        whole[:middle],
        whole[:middle] + bytes(byte ^ 1 for byte in whole[middle : middle + 400]) + whole[middle + 400 :],
    ):
        path.write_bytes(content)
        with pytest.raises(dm.InputError, match=r"kappa\.fits is (truncated|damaged)"):
            dm.load(path)
    path.write_bytes(whole)
    fits.setval(path, "DMFORMAT", value=99, ext=1)
    with pytest.raises(dm.InputError, match="upgrade"):
        dm.load(path)
    hp.write_map(path, np.zeros(12), overwrite=True)
    with pytest.raises(dm.InputError, match="not a whole darkmapper_nb result"):
        dm.load(path)


def test_any_file_name_survives_in_the_header(tmp_path):
    name = "cisaillement_é_剪切 100% 'a' & b\n\udcff" * 4 + ".fits"
    shear = replace(mock()[1], provenance={"sources": [name]})
    dm.reconstruct(shear, method="sks").save(tmp_path / "kappa.fits")
    with fits.open(tmp_path / "kappa.fits") as hdus:
        hdus.verify("exception")
        assert unquote(hdus[1].header["INPUT1"], errors="surrogateescape") == name
