"""Slices, alignments and sightlines, against CCL and dense matrices, and from the shell."""

from dataclasses import replace

import numpy as np
import pyccl
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close, dense_plane, write_shear

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main
from darkmapper_nb.lensing.distances import Distances
from darkmapper_nb.lensing.slices import Slices, slice_edges

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
REDSHIFTS = dm.simulate.gaussian_redshifts([0.35, 0.7, 1.1])
EDGES = slice_edges(REDSHIFTS)[[0, 3, 6]].round(4).tolist()  # which are edges of the mocks' own slices too
COSMOLOGY = pyccl.Cosmology(
    Omega_c=0.25, Omega_b=0.05, h=0.7, sigma8=0.81, n_s=0.965, transfer_function="eisenstein_hu"
)


def observed(size, grid, alignments=0.0, seed=0, density=10.0):
    sky = dm.simulate.matter_sky(size, REDSHIFTS, seed=seed, alignments=alignments)
    how = {"galaxies_per_arcmin2": density}
    shears = [dm.simulate.observe(own, grid, seed=3 * seed + k, **how) for k, own in enumerate(sky.with_alignments)]
    return sky, dm.with_redshifts(shears, REDSHIFTS)


def run(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("amplitude", [0, 2])
def test_the_slices_add_up_to_the_spectra_of_ccl(amplitude):
    slices, ell = Slices(slice_edges(REDSHIFTS), Distances((70, 0.3))), np.array([100.0, 1000])
    scales = 1 / (1 + slices.z)
    power = [pyccl.nonlin_matter_power(COSMOLOGY, k, a) for k, a in zip(slices.wavenumbers(ell), scales, strict=True)]
    spectra = np.array(power) / (slices.transverse**2 * slices.widths)[:, None]
    kernels = [slices.lensing(nz) + amplitude * slices.aligning(nz) for nz in REDSHIFTS]
    tracers = [
        pyccl.WeakLensingTracer(COSMOLOGY, dndz=(nz.z, nz.probability), ia_bias=(nz.z, np.full(nz.z.size, amplitude)))
        for nz in REDSHIFTS
    ]
    for first, second in ((0, 2), (1, 1), (2, 2)):
        expected = pyccl.angular_cl(COSMOLOGY, tracers[first], tracers[second], ell)
        scale = pyccl.angular_cl(COSMOLOGY, tracers[second], tracers[second], ell)
        assert np.abs((kernels[first] * kernels[second] @ spectra - expected) / scale).max() < 0.02
    np.testing.assert_allclose(slices.typical_spectra(ell)[2:12], spectra[2:12], rtol=0.3)


def test_the_slices_and_the_convergence_are_those_of_a_dense_solve_for_every_slice():
    grid = dm.PlaneGrid.around(10, 10)
    shears = [replace(shear, mask=np.arange(100) % 7 > 0) for shear in observed(grid, grid, 2, density=100)[1]]
    maps = dm.reconstruct_bins(shears, method="wiener", slices=EDGES, alignments=2, tolerance=1e-13)
    matter = maps.fit.matter

    matrices, data = zip(*(dense_plane(shear, matter.spectra[0])[:2] for shear in shears), strict=True)
    priors, window = (
        [dense_plane(shears[0], own)[2] for own in matter.spectra],
        dense_plane(shears[0], matter.spectra[0])[3],
    )
    responses = [
        np.vstack([own * matrix for own, matrix in zip(row, matrices, strict=True)]) for row in matter.seen().T
    ]
    covariance = sum(response @ prior @ response.T for response, prior in zip(responses, priors, strict=True))
    solved = np.linalg.solve(covariance + np.eye(len(covariance)), np.concatenate(data))
    slices = np.array(
        [(prior @ response.T @ solved)[window] for response, prior in zip(responses, priors, strict=True)]
    )
    assert_close([own.to_image().ravel() for own in maps], matter.lensing @ slices, 1e-4)
    assert_close([own.to_image().ravel() for own in maps.slices], matter.averaging @ slices, 1e-4)

    theta, phi = grid.centres()
    sources = {"ra": np.degrees(phi), "dec": 90 - np.degrees(theta), "z": np.full(100, 0.83)}
    weights = Slices(matter.edges, Distances()).lensing_at(np.array([0.83]))[0]
    assert_close(dm.sightlines(maps, sources)["kappa"], weights @ slices, 5e-3)


def test_alignments_are_measured_and_leave_intervals_that_hold():
    grid = dm.PlaneGrid.around(48, 15)
    sky, shears = observed(grid, grid, alignments=2, seed=1)
    with pytest.warns(dm.DarkMapperWarning, match="ask for alignments"):
        ignored = dm.reconstruct_bins(shears, method="wiener", fwhm_arcmin=30)
    maps = dm.reconstruct_bins(shears, method="wiener", alignments=True, fwhm_arcmin=30)
    value, error = maps.all.nuisances["alignments"]
    assert value == pytest.approx(2, abs=3 * error) and error < 0.3

    truth, errors = maps[0].showing(sky.kappa[0]).to_image(), dm.add_errors(maps, samples=200)[0].errors
    assert np.std(ignored[0].to_image() - truth) > 1.08 * np.std(maps[0].to_image() - truth)
    assert np.std((errors.mean - truth) / errors.std) == pytest.approx(1, abs=0.15)
    assert dm.check_result(maps, realisations=49).findings[-2].passed  # the residuals, which hold the alignments


def test_an_uncertain_amplitude_widens_the_errors_of_statistics():
    grid = dm.PlaneGrid.around(24, 15)
    maps = dm.reconstruct_bins(observed(grid, grid, 1, density=40)[1], method="wiener", alignments=True)
    widths = []
    for error in (0.0, 1.0):
        prior = replace(maps.prior, matter=replace(maps.prior.matter, alignments_error=error))
        overlap = {"overlap": lambda kappa: np.mean(kappa[0] * maps[2].to_image())}
        widths.append(
            dm.add_errors(replace(maps, fit=replace(maps.fit, prior=prior)), statistics=overlap, samples=200)[0]
            .errors.statistics["overlap"]
            .std()
        )
    assert widths[1] > 2 * widths[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three bins of half the sky, mapped from the shell."""
    folder, grid = tmp_path_factory.mktemp("depth"), dm.HealpixGrid(16)
    for number, shear in enumerate(observed(32, grid, alignments=1)[1]):
        write_shear(folder / f"bin{number}.fits", replace(shear, mask=np.arange(grid.size) < grid.size / 2))
    z = REDSHIFTS[0].z
    Table({"z": z} | {f"bin{k + 1}": nz.probability for k, nz in enumerate(REDSHIFTS)}).write(folder / "nz.csv")
    flags = [
        "--joint",
        "--nz",
        folder / "nz.csv",
        "--alignments",
        "--slices",
        ",".join(map(str, EDGES)),
        "--cosmology",
        "68,0.31",
    ]
    assert run("map", *sorted(folder.glob("bin*")), *flags, "--fwhm-arcmin", 400, "--out", folder / "k.fits") == 0
    return folder


def test_the_shell_writes_each_slice_with_its_error_and_its_mixing(folder, tmp_path):
    sky, result = observed(32, dm.HealpixGrid(16))[0], dm.load(folder / "k_slice2.fits")
    overlaps = np.diff(Distances().comoving(sky.edges.clip(*EDGES[1:])))
    truth = result.showing(np.average(sky.matter, axis=0, weights=overlaps)).to_healpix()[:1536]
    layers = Table.read(folder / "k_slice2.fits", hdu=1)[:1536]
    assert np.std((layers["KAPPA"] - truth) / layers["KAPPA_STD"]) == pytest.approx(1, abs=0.2)
    mixing = Table.read(folder / "k_slice2.fits", hdu="MIXING")
    assert np.corrcoef(layers["KAPPA"], truth)[0, 1] == pytest.approx(mixing["true_2"][1] ** 0.5, abs=0.12)
    assert "true slice 1" in str(result) and fits.getheader(folder / "k_slice2.fits", 1)["ZMAX"] == EDGES[2]
    assert list(Table.read(folder / "k_all.fits", hdu="NUISANCES")["name"]) == ["alignments"]
    assert_close(dm.load_bins(folder / "k.fits").slices[1].std(), result.std(), 1e-9)

    assert run("plot", folder / "k_slice1.fits", "--out", tmp_path / "slices.png") == 0
    assert run("peaks", folder / "k_slice1.fits", "--min-significance", 1, "--out", tmp_path / "peaks.csv") == 0
    assert run("map", *sorted(folder.glob("bin*")), "--like", folder / "k_all.fits", "--out", tmp_path / "k.fits") == 0
    assert np.std((dm.load(tmp_path / "k_slice2.fits").to_healpix() - result.to_healpix()) / result.std()) < 0.1


def test_sightlines_keep_their_order_and_say_what_they_lack(folder, tmp_path, capsys):
    rows = [(10, 40, 1.0), (10, -60, 1.0), (np.nan, 0, 1.0), (10, 40, np.nan), (10, 40, 0.3), (10, 40, 6.0)]
    Table(rows=rows, names=["ra", "dec", "z"]).write(tmp_path / "sn.csv")
    assert run("sightlines", folder / "k_z2.fits", "--sources", tmp_path / "sn.csv", "--out", tmp_path / "k.fits") == 0
    assert "1 of 6 sources lie off the footprint" in capsys.readouterr().err
    on, off, nowhere, unknown, near, far = Table.read(tmp_path / "k.fits", mask_invalid=False)
    assert on["kappa"] and not off["kappa"] and "off the footprint" in off["note"]
    assert np.isnan([nowhere["kappa"], unknown["kappa"]]).all() and "position" in nowhere["note"]
    assert near["kappa_error"] < on["kappa_error"] < far["kappa_error"]
    assert off["kappa_error"] == pytest.approx(0.029, rel=0.25)  # ray tracing gives about this at z = 1


def test_what_has_no_depth_is_refused(folder, tmp_path, capsys):
    bins, nz = sorted(folder.glob("bin*")), ["--nz", folder / "nz.csv"]
    for words, flags in {
        "has 3 bin(s) and the shear has 2": [*bins[:2], "--joint", *nz],
        "lies behind the sources": [*bins, "--joint", *nz, "--slices", "0,1,4,5"],
        "rising redshifts": [*bins, "--joint", *nz, "--slices", "0,0.5,0.3"],
        "one bin alone has no depth": [bins[0], "--joint", "--nz", "1.0", "--alignments"],
        "give --joint": [bins[0], "--slices", "0,0.5"],
        "bin 1 has none": [*bins, "--joint", "--alignments", "0.5"],
    }.items():
        assert run("map", *flags, "--out", tmp_path / "k.fits") == 2 and words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    shears = [dm.read_shear(path) for path in bins]
    for result in (dm.reconstruct(shears[0], method="sks"), dm.reconstruct_bins(shears, method="wiener")):
        with pytest.raises(dm.InputError, match="with_redshifts"):
            dm.sightlines(result, {"ra": [0], "dec": [0], "z": [1]})


def test_tracers_in_slices_combine_with_the_rest_and_can_be_repeated(tmp_path):
    grid, rng = dm.PlaneGrid.around(32, 3), np.random.default_rng(0)
    sky, shears = observed(grid, grid, 1, density=30)
    counts = rng.poisson(4 * (1 + shears[0].space().synthesis(np.concatenate(sky.matter[:8]), grid)).clip(0))
    index, pixel = (np.repeat(own.ravel(), counts.ravel()) for own in np.indices(counts.shape))
    theta, phi = grid.centres(pixel)
    galaxies = {"ra": np.degrees(phi), "dec": 90 - np.degrees(theta), "z": sky.edges[index] + 0.03}
    tracers, shears = dm.Tracers(galaxies, mask=np.ones(grid.shape)), dm.with_contaminants(shears, "constant")

    how = {"method": "wiener", "slices": EDGES, "alignments": True, "reduced_shear": True, "b_modes": True}
    maps, alone = dm.reconstruct_bins(shears, tracers=tracers, **how), dm.reconstruct_bins(shears, **how)
    errors = [(own[1].to_image() - own[1].showing(sky.kappa[1]).to_image()).std() for own in (maps, alone)]
    assert (
        errors[0] < 0.85 * errors[1]
        and "THE LIGHT" in str(maps.slices[1])
        and maps.mixing[1, 1] > 1.5 * alone.mixing[1, 1]
    )
    dm.add_errors(maps, samples=40).save(tmp_path / "k.fits")
    again = dm.reconstruct_bins(shears, like=dm.load(tmp_path / "k_all.fits"), tracers=tracers)
    assert_close(again.slices[1].alm, maps.slices[1].alm, 0.02)
    with pytest.warns(dm.DarkMapperWarning, match="give the slices no depth"):
        dm.reconstruct_bins(shears, tracers=replace(tracers, columns={"z": "none"}), method="wiener")
