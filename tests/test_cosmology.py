"""Third moments and the fitted cosmology, against healpy, CCL, fastnc's values, getdist and an N-body sky."""

from dataclasses import replace

import getdist
import healpy as hp
import numpy as np
import pyccl
import pytest
from astropy.table import Table
from helpers import write_shear

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main
from darkmapper_nb.cosmology.bispectrum import LinearPower, bispectrum
from darkmapper_nb.cosmology.inference import WALKERS, run_walkers
from darkmapper_nb.cosmology.likelihood import predicted, priors_for
from darkmapper_nb.cosmology.matter_tables import MULTIPOLES, emulator, matter_tables
from darkmapper_nb.data.redshifts import Redshifts
from darkmapper_nb.support.checkpoint import Checkpoint

pytestmark = pytest.mark.xdist_group("cosmology")  # so that the emulator is made once
TAKAHASHI = {"Omega_c": 0.233, "Omega_b": 0.046, "h": 0.7, "n_s": 0.97, "sigma8": 0.82}
PARAMETERS = np.array([0.279, 0.82 * (0.279 / 0.3) ** 0.5, 0.7, 0.97, 0.046])
NZ = dm.simulate.gaussian_redshifts([0.5, 1.0])
# Of fastnc's BiHalofit, for that cosmology with the spectrum of Eisenstein & Hu, in (Mpc/h)⁶.
FASTNC = {
    0.1: [9.915e8, 8.956e7, 2.422e6, 1.077e4],
    1: [1.808e8, 1.480e7, 1.979e5, 1212],
    2: [4.143e7, 3.181e6, 2.353e4, 179.1],
}
TRIANGLES = np.transpose([[0.02, 0.02, 0.02], [0.2, 0.18, 0.04], [1, 0.55, 0.5], [5, 5, 5]])


@pytest.mark.parametrize("z", FASTNC)
def test_the_bispectrum_is_fastncs(z):
    cosmology = pyccl.Cosmology(**TAKAHASHI, transfer_function="eisenstein_hu")
    k = np.geomspace(1e-4, 1e4, 480)
    linear = LinearPower(k, cosmology.linear_matter_power(0.7 * k, 1) * 0.7**3, 0.82, 0.97)
    ours = bispectrum(TRIANGLES, linear, cosmology.growth_factor(1 / (1 + z)), cosmology.omega_x(1 / (1 + z), "matter"))
    np.testing.assert_allclose(ours, FASTNC[z], rtol=0.005)


def ccl_spectra(ell, shift=0.0):
    cosmology = pyccl.Cosmology(**TAKAHASHI)
    bins = [
        pyccl.WeakLensingTracer(cosmology, dndz=(nz.z + shift, nz.probability), ia_bias=(nz.z, 0 * nz.z + 0.5))
        for nz in NZ
    ]
    return np.array([pyccl.angular_cl(cosmology, bins[a], bins[b], ell) for a, b in ((0, 0), (0, 1), (1, 1))])


def test_the_emulator_gives_ccls_spectra_with_every_nuisance():
    parameters = np.array([[*PARAMETERS, 0.5, 1, 0.03, 0.03, 0.05, 0.05]])
    spectra, moments = predicted(parameters, emulator()(PARAMETERS[None]), NZ)
    np.testing.assert_allclose(spectra[0, :, 9:24], 1.03**2 * ccl_spectra(MULTIPOLES[9:24], 0.05), rtol=0.02)
    np.testing.assert_allclose(moments, predicted(parameters, matter_tables(PARAMETERS), NZ)[1], rtol=0.03)


def test_the_n_body_sky_has_the_predicted_third_moments(data_dir):
    truth = dm.read_kappa(data_dir / "takahashi_r081_zs9_nside256.fits", 384)
    table = dm.third_moments(dm.simulate.observe(truth, dm.HealpixGrid(128), galaxies_per_arcmin2=1e4)).table
    sources = [Redshifts(np.array([0.5078]), np.ones(1))]
    expected = predicted(np.append(PARAMETERS, priors_for(1).centres[5:])[None], matter_tables(PARAMETERS), sources)[1]
    assert table["theta_arcmin"].tolist() == [32, 64, 128]
    assert (np.abs(table["moment"] - expected[0, 0, 5:8]) < 2 * table["error"]).all() and table["error"][
        0
    ] < 0.1 * table["moment"][0]


def test_every_triple_is_that_of_the_filtered_convergence():
    grid, skies = dm.HealpixGrid(64), dm.simulate.lognormal_bins(192, [0.3, 0.5], seed=0)
    depth = 1e6 * 3 ** np.cos(grid.centres()[1])
    moments = dm.third_moments(
        [dm.simulate.observe(sky, grid, galaxies_per_arcmin2=depth, seed=k) for k, sky in enumerate(skies)]
    )
    v = (np.arange(192) * np.radians(64 / 60)) ** 2 / 2
    near, far = (hp.alm2map(hp.almxfl(sky[0], v * np.exp(-v)), 64) for sky in skies)
    expected = [np.mean(near ** (3 - count) * far**count) for count in range(4)]
    np.testing.assert_allclose(moments.table["moment"][:4], expected, rtol=0.03)
    assert len(moments.covariance) == len(moments.spectra.table) + len(moments.table)


def test_noise_that_follows_the_matter_adds_no_third_moment():
    grid = dm.PlaneGrid.around(256, 1.0)
    space = dm.simulate.observe(dm.simulate.lognormal_patch(grid, seed=0), grid, galaxies_per_arcmin2=1).space()
    sky = space.filtered(space.white(np.random.default_rng(0)), 1e-4 * (space.ell < 1200))
    kappa = space.synthesis(sky, grid)[0]
    shear = dm.simulate.observe(sky, grid, galaxies_per_arcmin2=0.1 * np.exp(0.7 * kappa / kappa.std()))
    assert (np.abs((table := dm.third_moments(shear).table)["moment"]) < 3 * table["error"]).all()


@pytest.fixture(scope="module")
def gaussian_bins():
    ell = np.arange(256)
    first, cross, second = ccl_spectra(ell) * (ell > 1)
    rng = np.random.default_rng(0)
    one, other = (rng.normal(size=2 * hp.Alm.getsize(255)).view(complex) / 2**0.5 for _ in range(2))
    slope = cross / first.clip(1e-30)
    near = hp.almxfl(one, first**0.5)
    far = hp.almxfl(near, slope) + hp.almxfl(other, (second - slope * cross) ** 0.5)
    grid = dm.HealpixGrid(128)
    mask = grid.centres()[0] < 1.2
    bins = [
        dm.simulate.observe(sky[None], grid, galaxies_per_arcmin2=5, mask=mask, seed=k)
        for k, sky in enumerate((near, far))
    ]
    return dm.with_redshifts(bins, NZ)


def test_the_command_finds_ccls_cosmology(gaussian_bins, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for number, shear in enumerate(gaussian_bins):
        write_shear(f"z{number}.fits", shear)
    Table({"z_mid": NZ[0].z, "bin1": NZ[0].probability, "bin2": NZ[1].probability}).write("nz.fits")
    words = "cosmology z0.fits z1.fits --nz nz.fits --spectra-only --m-error 0.005 --z-error 0.005,0 --out fit.csv"
    assert main([*words.split(), "--save-samples", "chain.txt", "--plot", "fit.png"]) == 0
    said, table = capsys.readouterr().out, Table.read("fit.csv")
    assert "Gaussian 0 ± 0.005" in said and "fixed at 0" in said and "CAUTION" not in said and "left out" in said
    assert table["name"][:3].tolist() == ["omega_m", "sigma_8", "s8"] and table["error"][2] < 0.03
    assert (np.abs(table["value"][:3] - [0.279, 0.82, PARAMETERS[1]]) < 2.5 * table["error"][:3]).all()
    chain = getdist.loadMCSamples("./chain", no_cache=True)
    assert chain.mean("s8") == pytest.approx(table["value"][2], rel=1e-5) and chain.ranges.getLower("omega_m") == 0.1


def test_a_sky_without_skewness_is_said_to_disagree(gaussian_bins):
    with pytest.warns(dm.DarkMapperWarning):
        fit = dm.fit_cosmology(gaussian_bins[1], all_scales=True, alignments=False)
    assert (
        any("disagree with the spectra" in caution for caution in fit.cautions)
        and next(iter(fit.summary())) == "CAUTION"
    )


def test_noise_alone_is_said_to_give_the_prior(gaussian_bins):
    near = gaussian_bins[0]
    noisy = dm.simulate.observe(dm.simulate.lognormal_kappa(32, seed=0), dm.HealpixGrid(16), galaxies_per_arcmin2=1e-4)
    with pytest.warns(dm.DarkMapperWarning) as caught:
        dm.fit_cosmology(replace(noisy, redshifts=near.redshifts), spectra_only=True)
    assert any("S8 is mostly the prior's" in str(warning.message) for warning in caught)


def test_what_cannot_be_fitted_is_refused(gaussian_bins):
    with pytest.raises(dm.InputError, match=r"n\(z\): give it with dm.with_redshifts"):
        dm.fit_cosmology(replace(gaussian_bins[0], redshifts=None))
    with pytest.raises(dm.InputError, match="one for each of the 2 bins"):
        dm.fit_cosmology(gaussian_bins, m_error=[0.01] * 3)


def test_a_stopped_chain_resumes_to_the_same_samples(tmp_path):
    start, calls = np.random.default_rng(0).normal(size=(WALKERS, 3)), []

    def run(path, most_calls=np.inf):
        def log_density(rows):
            calls.append(1)
            if len(calls) > most_calls:
                raise MemoryError
            return -np.sum(rows**2, axis=1) / 2

        calls.clear()
        with Checkpoint(path) as checkpoint:
            return run_walkers(log_density, start, 0, checkpoint), len(calls)

    whole, count = run(None)
    with pytest.raises(MemoryError):
        run(tmp_path / "state", 1500)
    resumed, left = run(tmp_path / "state")
    assert (resumed == whole).all() and left < count - 900
