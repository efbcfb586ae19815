"""Each recipe of the contributing page, followed to a saved and loaded result."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest
from astropy.io import fits
from helpers import assert_close, mock_field

import darkmapper_nb as dm
from darkmapper_nb.catalogues.surveys import SURVEYS, Survey
from darkmapper_nb.commands.cli import main
from darkmapper_nb.estimate.method import Method
from darkmapper_nb.estimate.methods import METHOD_TABLE
from darkmapper_nb.estimate.reconstruction import METHODS
from darkmapper_nb.formats.columns import MemoryTable
from darkmapper_nb.formats.tables import FORMATS
from darkmapper_nb.geometry.geometries import SPACES
from darkmapper_nb.geometry.grids import Pixels
from darkmapper_nb.geometry.plane import Plane
from darkmapper_nb.geometry.space import Space, check_space
from darkmapper_nb.model.priors import GaussianPrior

GALAXIES = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], seed=0, size_arcmin=16).catalogue()


def reloaded(result, path):
    result.save(path)
    again = dm.load(path)
    assert_close(again.alm, result.alm, 0)
    return again


def help_of_map(capsys):
    with pytest.raises(SystemExit):
        main(["map", "--help"])
    return capsys.readouterr().out


class Ridge(Method):
    name, prior_type, prior_kind = "ridge", GaussianPrior, "gaussian"

    def choose_prior(self, task, shear):
        return GaussianPrior(np.full(task.space.ell.size, shear.noise_power))


def test_a_method(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(METHOD_TABLE, "ridge", Ridge())
    result = dm.add_errors(dm.reconstruct(mock_field(16)[1], method="ridge"))
    assert reloaded(result, tmp_path / "k.fits").method == "ridge" and "ridge" in METHODS
    assert "ridge" in help_of_map(capsys)


def test_a_survey(tmp_path, monkeypatch, capsys):
    columns = {"ra": "RA", "dec": "DEC", "e1": "G1", "e2": "G2", "weight": "W"}
    monkeypatch.setitem(SURVEYS, "mine", Survey("mine", "west-north", columns, subtracts_mean=True))
    shear = dm.read_shear({name: GALAXIES[role] for role, name in columns.items()}, survey="mine", pixel_arcmin=1)
    assert reloaded(dm.reconstruct(shear, fwhm_arcmin=2), tmp_path / "k.fits").at(150, 30) > 0.1
    assert "mine" in help_of_map(capsys)


def test_a_file_format(tmp_path, monkeypatch):
    table = pa.table({name: np.array(GALAXIES[name]) for name in GALAXIES.colnames})
    with pa.ipc.new_file(tmp_path / "g.feather", table.schema) as file:
        file.write(table)
    monkeypatch.setitem(FORMATS, b"ARROW1", lambda path, _: MemoryTable(pa.ipc.open_file(path).read_all(), str(path)))
    shear, expected = (dm.read_shear(one, axes="west-north", pixel_arcmin=1) for one in (tmp_path / "g.feather", table))
    assert_close(reloaded(dm.reconstruct(shear), tmp_path / "k.fits").shear.shear, expected.shear, 0)


@dataclass(frozen=True)
class TorusGrid(Pixels):
    side: int
    name = "torus"

    @property
    def image(self):
        return dm.PlaneGrid.around(self.side, 1.0, padding=1)

    size = property(lambda self: self.side**2)
    area = property(lambda self: self.image.area)

    def locate(self, theta, phi):
        return self.image.locate(theta, phi)

    def centres(self, pixels=None):
        return self.image.centres(pixels)

    def choose_bandlimit(self, bandlimit):
        return 10800

    def arguments(self):
        return [self.side]


class Torus(Plane):
    check_size = Space.check_size

    @classmethod
    def of(cls, grid, bandlimit):
        return cls(grid.image)

    def _window(self, grid):
        return self.box

    def map_grid(self, data_grid, nside=None):
        return data_grid


@pytest.mark.parametrize("method", ["darkmapper", "lognormal", "sks"])
def test_a_geometry(tmp_path, monkeypatch, method):
    grid = TorusGrid(32)
    flat = dm.simulate.observe(
        dm.simulate.lognormal_patch(grid.image, seed=0), grid.image, galaxies_per_arcmin2=300, seed=0
    )
    shear = dm.ShearMap(grid, flat.shear, flat.noise, flat.mask)
    with pytest.raises(dm.InputError, match="SPACES"):
        dm.reconstruct(shear)
    monkeypatch.setitem(SPACES, TorusGrid, Torus)
    check_space(shear.space(), grid)
    result = dm.reconstruct(shear, method=method, fwhm_arcmin=2)
    again = reloaded(result if method == "sks" else dm.add_errors(result, samples=1200), tmp_path / "k.fits")
    assert again.shear.grid == grid and "PIXTYPE" not in fits.getheader(tmp_path / "k.fits", "MAP")
    assert_close(fits.getdata(tmp_path / "k.fits", "MAP")["KAPPA"], result.on(grid), 1e-12)
