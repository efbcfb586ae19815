"""Statistics, spectra, the sampled prior, and `like=`."""

from dataclasses import replace
from itertools import pairwise

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close, mock, mock_field
from lenspack.image.transforms import starlet2d
from lenspack.peaks import find_peaks2d
from lenspack.stats import kurt, skew
from scipy import ndimage, stats

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main
from darkmapper_nb.model import hierarchical
from darkmapper_nb.model.hierarchical import HierarchicalPosterior
from darkmapper_nb.model.lognormal_prior import LognormalPrior
from darkmapper_nb.sample.hierarchical_chain import HierarchicalLangevin
from darkmapper_nb.statistics.band_powers import BandPowers

pytestmark = pytest.mark.filterwarnings("ignore:the shear shows no")


def test_statistics_match_lenspack(monkeypatch):
    monkeypatch.setattr(np.lib, "pad", np.pad, raising=False)  # lenspack calls it by its name before NumPy 2
    grid = dm.PlaneGrid.around(256, 1.0, padding=1)
    truth = dm.simulate.lognormal_patch(grid, seed=0)
    result = dm.reconstruct(dm.simulate.observe(truth, grid, galaxies_per_arcmin2=1e12, seed=0), method="sks")
    sigma, kappa = np.sqrt(21), result.to_image()  # the starlet's third smoothing has this width
    found = dm.map_statistics(result, 2.3548 * sigma, thresholds=[0.0, 0.005], samples=0)
    smooth = ndimage.gaussian_filter(kappa, sigma, mode="wrap", truncate=6)
    heights = find_peaks2d(smooth, threshold=-1, include_border=False)[2]
    assert found["peaks"]["of_map"].tolist() == np.histogram(heights, [-1, 0, 0.005, 1])[0].tolist()
    np.testing.assert_allclose(found["moments"]["of_map"][[0, 3, 4]], [smooth.var(), skew(smooth), kurt(smooth)], 1e-3)
    wavelet = starlet2d(np.pad(kappa, 64, "wrap"), 4)[3, 64:-64, 64:-64]
    assert found["l1_norm"]["of_map"].sum() == pytest.approx(np.abs(wavelet).mean(), rel=0.05)
    assert "sky" not in found["peaks"].colnames and "no samples" in found.summary()["sky"]


@pytest.mark.long
def test_ranks_are_uniform_on_skies_from_the_prior(monkeypatch):
    monkeypatch.setattr(hierarchical, "_AMPLITUDE_SPREAD", 0.3)
    monkeypatch.setattr("darkmapper_nb.model.hierarchical.LOG_RMS_SPREAD", 0.3)
    grid, rng, ranks = dm.PlaneGrid.around(12, 2.0), np.random.default_rng(0), []
    blank = dm.simulate.observe(0 * dm.simulate.lognormal_patch(grid, seed=0), grid, galaxies_per_arcmin2=60, seed=0)
    space = blank.space()
    prior = LognormalPrior(dm.simulate.spectrum_in(space), 0.015, 0, 0.3, ("spectrum", "skewness"))
    for _ in range(40):
        model = HierarchicalPosterior([blank], space, prior)
        (own,), (field,) = model.hyperpriors, model.fields
        knots = rng.multivariate_normal(own.mean, own.covariance)
        rms = np.sqrt(space.variance(own.fitted_spectrum * np.exp(own.log_change(knots))))
        model.move_to(np.append(knots, [np.log(rms / 0.7) + 0.3 * rng.normal(), rng.normal(-0.85, 0.6)]))
        sky = field.exact(space.filtered(space.white(rng), space.raised(field.spectrum, 0.5))).alm
        shear = replace(blank, shear=space.shear(sky, grid) + dm.simulate.draw_noise(blank.noise, rng))

        def quantities(alm, parameters):
            kappa = space.synthesis(space.observable(alm), grid)[0]
            return [kappa.var(), kappa.max(), kappa.min(), kappa[70], parameters["rms"], parameters["shift"]]

        chain = HierarchicalLangevin(HierarchicalPosterior([shear], space, prior), space.zeros(), rng)
        draws = [quantities(chain.step(), chain.parameters()) for _ in range(3 * chain.warm_up)]
        ranks.append(np.mean(np.array(draws[chain.warm_up :]) < quantities(sky, model.described()), axis=0))
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.005
    assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.34) == pytest.approx(0.68, abs=0.1)


@pytest.mark.parametrize(
    "options, sampled",
    [
        ({}, "rms slope shift"),
        pytest.param({"shift": 0.03}, "rms slope", marks=pytest.mark.long),
        ({"spectrum": 0}, "shift"),
        ({"shift": 0.03, "spectrum": 0}, ""),
    ],
)
def test_what_the_user_gave_is_held_and_the_rest_is_sampled(tmp_path, options, sampled):
    shear = mock_field(24, density=100)[1]
    options = options | ({"spectrum": dm.simulate.spectrum_in(shear.space())} if "spectrum" in options else {})
    dm.add_errors(dm.reconstruct(shear, method="lognormal", **options), samples=600).save(tmp_path / "k.fits")
    errors = dm.load(tmp_path / "k.fits").errors
    assert [name for name in errors.parameters or {} if "share" not in name] == sampled.split()
    assert ("held fixed" in errors.prior_note) == bool(options)
    assert "shift" not in sampled or errors.interval("shift", 0.99)[0] < 0.031 < errors.interval("shift", 0.99)[1]


def test_band_powers_are_unbiased_under_a_mask_with_their_stated_errors():
    grid, power, edges = dm.HealpixGrid(32), dm.simulate.takahashi_spectrum(64), [8, 16, 32, 48, 64]
    noise = np.where(dm.simulate.euclid_mask(grid), 6e-4 * 2 ** np.cos(grid.centres()[1]), np.nan)
    ell, rng, tables, spectra = np.arange(64), np.random.default_rng(0), [], []
    kernel, degrees = np.sqrt((ell + 2) * (ell - 1).clip(0) / (ell * (ell + 1)).clip(1)), hp.Alm.getlm(63)
    for seed in range(150):
        white = rng.normal(size=(degrees[0].size, 2)) @ [1, 1j] / np.sqrt(2)
        e_mode = np.where(degrees[1], white, np.sqrt(2) * white.real) * (np.sqrt(power) * kernel)[degrees[0]]
        signal = np.array(hp.alm2map_spin([e_mode, 0 * e_mode], 32, 2, 63))
        bins = [
            dm.ShearMap.from_arrays(*(gain * signal + rng.normal(size=signal.shape) * own), noise=own, ordering="ring")
            for gain, own in ((1, noise), (2, np.where(np.arange(grid.size) % 3, noise, np.nan)))
        ]
        if seed < 3:
            tables.append(dm.shear_spectrum(bins, edges, realisations=60, seed=seed).table.as_array())
            estimator = BandPowers(bins, bins[0].space(), np.array(edges), 1 / (ell + 1.0), np.ones(64))
        spectra.append(estimator(one.shear for one in bins).reshape(3, -1))
    bands = dict(zip(("ee", "bb", "eb"), np.swapaxes(spectra, 0, 1), strict=True))
    assert_close(tables[0]["ee"], bands["ee"][0], 0.01)
    truth = [np.average(power[a:b], weights=2 * ell[a:b] + 1) for a, b in pairwise(edges)]
    ratio = bands["ee"].mean(axis=0) / np.outer([1, 2, 4], truth).ravel()
    assert ratio.mean() == pytest.approx(1, rel=0.03) and np.abs(ratio - 1).max() < 0.04
    for name in ("ee", "bb", "eb"):
        assert np.mean(np.array(tables)[f"{name}_error"].mean(axis=0) / bands[name].std(axis=0)) == pytest.approx(
            1, rel=0.15
        )
        assert name == "ee" or np.abs(bands[name].mean(axis=0) / stats.sem(bands[name])).max() < 3.5


def test_the_window_of_a_binned_catalogue_is_undone():
    fine, ratios = dm.PlaneGrid.around(256, 0.25, (20, 0), padding=1), []
    theta, phi = fine.centres()
    for seed in range(4):
        shear = dm.simulate.observe(
            dm.simulate.lognormal_patch(fine, seed=seed, shift=1), fine, galaxies_per_arcmin2=1e6, seed=0
        )
        table = {"ra": np.degrees(phi), "dec": 90 - np.degrees(theta), "e1": shear.shear.real, "e2": shear.shear.imag}
        with pytest.warns(dm.DarkMapperWarning, match="noise level"):
            binned = dm.read_shear(table, axes="west-north", pixel_arcmin=1, sigma_e=1e-3)
            spectra = [dm.shear_spectrum(one, [3000, 6000], realisations=10)["ee"][0] for one in (binned, shear)]
        ratios.append(spectra[0] / spectra[1])
    assert np.mean(ratios) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("method", ["darkmapper", "lognormal", "sks", "wiener", "skewed", "paper"])
def test_like_repeats_an_estimator_and_fits_nothing(tmp_path, method):
    shear, other = (mock(seed=seed, density=5)[1] for seed in (0, 1))
    dm.reconstruct(shear, method=method, fwhm_arcmin=300, b_modes=True).save(tmp_path / "k.fits")
    stored = dm.load(tmp_path / "k.fits")
    assert_close(
        dm.reconstruct(shear, like=stored).to_healpix(), stored.to_healpix(), 0.02 if method == "paper" else 1e-9
    )
    batch = dm.run_batch(lambda one, _: dm.reconstruct(one, like=stored), {"other": other}, tmp_path / "batch")
    for name in ("spectrum", "mu", "shift", "whitening"):
        if getattr(stored.prior, name, None) is not None:
            np.testing.assert_allclose(getattr(batch["other"].prior, name), getattr(stored.prior, name), rtol=1e-12)
    assert batch["other"].method == method and len(batch["other"].alm) == 2


def test_like_repeats_a_joint_solve():
    grid = dm.PlaneGrid.around(32, 1.0)
    skies = dm.simulate.lognormal_bins(grid, [0.7, 1.2], seed=0)
    bins = [dm.simulate.observe(sky, grid, galaxies_per_arcmin2=300, seed=k) for k, sky in enumerate(skies)]
    maps = dm.reconstruct_bins(bins)
    again = dm.reconstruct_bins(bins, like=maps)
    assert again.prior is maps.prior and next(dm.draw_samples(again, 1)).shape == (2, 32, 32)
    assert_close(again.all.to_image(), maps.all.to_image(), 0.05)


@pytest.mark.filterwarnings("ignore:the chains mixed")
def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed in (0, 1):
        dm.mocks.MockCluster([], seed, size_arcmin=40).catalogue(60).write(f"{seed}.fits")
    for line in (
        "map 0.fits --axes west-north --pixel-arcmin 1 --method lognormal --out k.fits "
        "--save-samples s.fits --samples 5",
        "map 1.fits --axes west-north --like k.fits --out like.fits",
        "stats k.fits --fwhm-arcmin 3,5 --samples 80 --out stats.fits --plot stats.png",
    ):
        assert main(line.split()) == 0
    assert dm.load("like.fits").prior.shift == dm.load("k.fits").prior.shift
    assert fits.getdata("s.fits").shape == (5, *dm.load("k.fits").to_image().shape)
    peaks, covariance = Table.read("stats.fits", "MOMENTS"), fits.getdata("stats.fits", "COVARIANCE")
    np.testing.assert_allclose(np.diag(covariance)[:10], peaks["sky_error"] ** 2, rtol=1e-9)
    assert peaks["of_map"][0] < peaks["sky_low"][0] and "eb_error" in Table.read("stats.fits", "SPECTRUM").colnames
    for scale, cause in (("0.5", "at least a pixel"), ("20", "too small")):
        assert main(["stats", "k.fits", "--fwhm-arcmin", scale, "--out", "bad.fits"]) == 2
        assert cause in capsys.readouterr().err
    with pytest.raises(dm.InputError, match="own grid"):
        dm.reconstruct(mock_field()[1], like=dm.load("k.fits"))


@pytest.mark.long
def test_a_cluster_is_never_thrown_out_of_a_chain_that_samples_its_prior():
    galaxies = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], seed=0).catalogue()
    result = dm.reconstruct(dm.read_shear(galaxies, axes="west-north", pixel_arcmin=0.5), method="lognormal")
    heights = dm.add_errors(result, fwhm_arcmin=1.3, statistics={"peak": np.max}, samples=800).errors.statistics["peak"]
    assert heights.min() > 0.6 * heights.mean() and heights.std() < 0.12 * heights.mean()
