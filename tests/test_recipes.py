"""Each recipe of the contributing page, followed to a saved and loaded result."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pytest
from astropy.io import fits
from helpers import assert_close, dense_plane, mock_field

import darkmapper_nb as dm
from darkmapper_nb.catalogues.surveys import SURVEYS, Survey
from darkmapper_nb.commands.cli import main
from darkmapper_nb.components.component import Component
from darkmapper_nb.components.templates import Templates
from darkmapper_nb.data.noise import NoiseModel
from darkmapper_nb.estimate.methods import METHOD_TABLE, method_names
from darkmapper_nb.estimate.model import Method
from darkmapper_nb.formats.columns import MemoryTable
from darkmapper_nb.formats.tables import FORMATS
from darkmapper_nb.geometry.geometries import SPACES
from darkmapper_nb.geometry.grids import Pixels
from darkmapper_nb.geometry.plane import Plane
from darkmapper_nb.geometry.space import Space, check_space
from darkmapper_nb.model.priors import GaussianPrior
from darkmapper_nb.solvers.covariance import ShearCovariance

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
    name = "ridge"

    def choose_prior(self, task, shear):
        return GaussianPrior(np.full(task.space.ell.size, shear.noise_power))


def test_a_method(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(METHOD_TABLE, "ridge", Ridge())
    result = dm.add_errors(dm.reconstruct(mock_field(16)[1], method="ridge"))
    assert reloaded(result, tmp_path / "k.fits").method == "ridge" and "ridge" in method_names()
    assert "ridge" in help_of_map(capsys)


@dataclass(frozen=True, eq=False)
class Gas(Component):
    """An image of hot gas, whose amplitude in each bin is unknown."""

    image: np.ndarray
    name, layer = "gas", "GAS"

    def fit(self, shears, space):
        return [self._in_bin(shear, space) for shear in shears]

    def _in_bin(self, shear, space):
        covariance = ShearCovariance.fitted(shear, space.bandlimit)
        pattern = space.observable(space.analysis(self.image.reshape(1, -1), shear.grid))
        its_shear = covariance.shear_of(pattern)
        weighed = covariance.solve(its_shear)
        information = np.vdot(weighed, its_shear).real
        amplitude = np.vdot(weighed, shear.shear[shear.mask]).real / information
        mode = (pattern - covariance.wiener(its_shear)) / np.sqrt(information)
        return Templates({self.layer: amplitude * pattern}, amplitude * its_shear, mode, {"gas": f"{amplitude:.2f}"})


@pytest.mark.filterwarnings("ignore::darkmapper_nb.support.checks.WeakSignalWarning")
@pytest.mark.parametrize("strengths", [[1.0], [0.5, 1.0]], ids=["one bin", "two bins"])
@pytest.mark.filterwarnings("ignore:the chains mixed")
def test_a_component(tmp_path, strengths):
    sky, shear = mock_field(24)
    grid, (y, x) = shear.grid, np.indices((24, 24))
    image = 0.5 * np.exp(-((x - 12) ** 2 + (y - 9) ** 2) / 4)
    whole = sky + shear.space().analysis(image.reshape(1, -1), grid)
    shears = [dm.simulate.observe(a * whole, grid, galaxies_per_arcmin2=60, seed=k) for k, a in enumerate(strengths)]
    maps = dm.add_errors(dm.reconstruct_bins(shears, method="wiener", components=[Gas(image)]), samples=200)
    maps.save(tmp_path / "k.fits")
    for result, strength in zip(dm.load_bins(tmp_path / "k.fits"), strengths, strict=True):
        assert float(result.summary()["gas"]) == pytest.approx(strength, abs=0.2)
        assert_close(result.parts()["GAS"] + result.parts()["REST"], result.to_image(), 1e-12)
        assert result.errors.mean[9, 12] == pytest.approx(0.5 * strength, abs=0.1)
        misses = result.errors.mean - strength * grid.shaped(shear.space().synthesis(whole, grid)[0])
        assert np.std(misses / result.errors.std) == pytest.approx(1, abs=0.3) and len(result.templates.modes) == 1
    assert fits.getdata(min(tmp_path.iterdir()), "GAS").max() > 0.2
    again = dm.reconstruct_bins(shears, like=maps, components=[Gas(image)])
    assert_close(again.all.alm, maps.all.alm, 1e-2)


@dataclass(frozen=True)
class RowOffsets(NoiseModel):
    """Each row of pixels has an unknown offset of its own."""

    rms: float

    def weigh(self, shear, residual):
        rows, weight = np.nonzero(shear.grid.shaped(shear.mask))[0], shear.weight[shear.mask]
        sums = np.zeros(shear.grid.shape[0], complex)
        np.add.at(sums, rows, weight * residual)
        return weight * (residual - sums[rows] / (np.bincount(rows, weight)[rows] + self.rms**-2))

    def draw(self, shear, rng):
        offsets = rng.normal(0, self.rms, 2 * shear.grid.shape[0]).view(complex)
        return offsets[np.nonzero(shear.grid.shaped(shear.mask))[0]]


def test_a_kind_of_noise(tmp_path):
    shear = replace(mock_field(12, 100)[1], noise_model=RowOffsets(0.05))
    spectrum = dm.simulate.spectrum_in(shear.space())
    result = dm.reconstruct(shear, method="wiener", spectrum=spectrum, tolerance=1e-12)
    again = reloaded(dm.add_errors(result, samples=500), tmp_path / "k.fits")
    assert again.shear.noise_model == RowOffsets(0.05)

    matrix, data, prior, window = dense_plane(shear, spectrum)
    rows, noise = np.nonzero(shear.grid.shaped(shear.mask))[0], np.tile(shear.noise[shear.mask], 2)
    shared = np.kron(np.eye(2), rows[:, None] == rows) * 0.05**2 / np.outer(noise, noise)
    gain = prior @ matrix.T @ np.linalg.inv(matrix @ prior @ matrix.T + np.eye(data.size) + shared)
    assert_close(again.to_image().ravel(), (gain @ data)[window], 1e-4)
    variance = np.diag(prior - gain @ matrix @ prior)[window]
    assert np.mean(again.errors.std.ravel() ** 2 / variance) == pytest.approx(1, rel=0.04)
    striped = replace(shear, shear=shear.shear + np.repeat(np.random.default_rng(0).normal(0, 0.05, 12), 12))
    sparse, clean = (
        dm.reconstruct(own, method="darkmapper", spectrum=spectrum).to_image()
        for own in (striped, replace(shear, noise_model=None))
    )
    ignored = dm.reconstruct(replace(striped, noise_model=None), method="darkmapper", spectrum=spectrum).to_image()
    assert np.std(sparse - clean) < 0.5 * np.std(ignored - clean)


def test_a_survey(tmp_path, monkeypatch, capsys):
    columns = {"ra": "RA", "dec": "DEC", "e1": "G1", "e2": "G2", "weight": "W"}
    monkeypatch.setitem(SURVEYS, "mine", Survey("mine", "west-north", columns, subtracts_mean=True))
    shear = dm.read_shear({name: GALAXIES[role] for role, name in columns.items()}, survey="mine", pixel_arcmin=1)
    assert reloaded(dm.reconstruct(shear, method="darkmapper", fwhm_arcmin=2), tmp_path / "k.fits").at(150, 30) > 0.1
    assert "mine" in help_of_map(capsys)


def test_a_file_format(tmp_path, monkeypatch):
    table = pa.table({name: np.array(GALAXIES[name]) for name in GALAXIES.colnames})
    with pa.ipc.new_file(tmp_path / "g.feather", table.schema) as file:
        file.write(table)
    monkeypatch.setitem(FORMATS, b"ARROW1", lambda path, _: MemoryTable(pa.ipc.open_file(path).read_all(), str(path)))
    shear, expected = (dm.read_shear(one, axes="west-north", pixel_arcmin=1) for one in (tmp_path / "g.feather", table))
    assert_close(
        reloaded(dm.reconstruct(shear, method="darkmapper"), tmp_path / "k.fits").shear.shear, expected.shear, 0
    )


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
@pytest.mark.filterwarnings("ignore:the chains mixed")
def test_a_geometry(tmp_path, monkeypatch, method):
    grid = TorusGrid(32)
    flat = dm.simulate.observe(
        dm.simulate.lognormal_patch(grid.image, seed=0), grid.image, galaxies_per_arcmin2=300, seed=0
    )
    shear = dm.ShearMap(grid, flat.shear, flat.noise, flat.mask)
    with pytest.raises(dm.InputError, match="SPACES"):
        dm.reconstruct(shear, method="darkmapper")
    monkeypatch.setitem(SPACES, TorusGrid, Torus)
    check_space(shear.space(), grid)
    result = dm.reconstruct(shear, method=method, fwhm_arcmin=2)
    again = reloaded(result if method == "sks" else dm.add_errors(result, samples=80), tmp_path / "k.fits")
    assert again.shear.grid == grid and "PIXTYPE" not in fits.getheader(tmp_path / "k.fits", "MAP")
    assert_close(fits.getdata(tmp_path / "k.fits", "MAP")["KAPPA"], result.on(grid), 1e-12)
