import healpy as hp
import numpy as np
import pytest
from helpers import assert_close, dense_data, mock, real_basis
from scipy.stats import chi2

import darkmapper_nb as dm
from darkmapper_nb.geometry.harmonics import inner
from darkmapper_nb.geometry.sphere import superpixel_direction


@pytest.fixture(scope="module")
def result():
    return dm.reconstruct(mock(32, density=3)[1], method="darkmapper")


@pytest.mark.parametrize("confidence", [0.68, 0.95, 0.99])
@pytest.mark.parametrize("dimension, size", [("unknowns", 60), ("grid", 120)])
def test_threshold_brackets_the_exact_gaussian_one(confidence, dimension, size):
    shear, spectrum = mock(8)[1], dm.simulate.takahashi_spectrum(8)
    matrix, data = dense_data(shear, 8)
    hessian = matrix.T @ matrix + np.diag(1 / spectrum[real_basis(8)[1]])
    minimum = (data @ data - data @ matrix @ np.linalg.solve(hessian, matrix.T @ data)) / 2
    wiener = dm.reconstruct(shear, method="wiener", spectrum=spectrum, tolerance=1e-12)
    region = dm.uq.credible_region(wiener, confidence, dimension=dimension)
    tau = np.sqrt(16 * np.log(3 / (1 - confidence)))
    assert region.dimension == size and region.guaranteed
    assert region.threshold == pytest.approx(minimum + size + tau * np.sqrt(size), rel=1e-9)
    assert region.error_bound == pytest.approx(size + (tau + (1 - confidence) ** -0.5) * np.sqrt(size), rel=1e-12)
    assert 0 < region.threshold - (minimum + chi2.ppf(confidence, 60) / 2) < region.error_bound


def test_too_few_observed_pixels_carry_no_guarantee():
    grid = dm.HealpixGrid(8)
    shear = dm.simulate.observe(mock()[0], grid, galaxies_per_arcmin2=9, mask=np.arange(768) < 100, seed=0)
    region = dm.uq.credible_region(dm.reconstruct(shear, method="darkmapper"), dimension="observed")
    assert region.dimension == 100 and not region.guaranteed


def test_every_form_of_a_surrogate_gives_the_same_objective(result):
    region = dm.uq.credible_region(result)
    for form in (result, result.alm, result.to_mw(), result.to_healpix(), result.to_healpix(64)):
        assert region.test(form).objective == pytest.approx(region.map_objective, rel=1e-9)
    assert region.test(result.to_healpix() + 1).objective == pytest.approx(region.map_objective, rel=1e-8)
    with pytest.raises(dm.InputError, match="whole sphere"):
        region.test(np.where(result.footprint(), result.to_healpix(), hp.UNSEEN))


def test_region_needs_a_converged_posterior(result):
    with pytest.raises(dm.InputError, match="no posterior"):
        dm.uq.credible_region(dm.reconstruct(result.shear, method="sks"))
    with pytest.raises(dm.InputError, match="between 0 and 1"):
        dm.uq.credible_region(result, 99)
    with pytest.warns(dm.DarkMapperWarning, match="not converged"):
        unfinished = dm.reconstruct(result.shear, method="darkmapper", max_iterations=1)
    with pytest.warns(dm.DarkMapperWarning, match="had not converged"):
        dm.uq.credible_region(unfinished)


def test_a_strong_cluster_is_real_and_an_empty_patch_is_inconclusive():
    grid = dm.HealpixGrid(16)
    distance = hp.rotator.angdist(grid.centres(), np.radians([120, 10]))
    truth = mock(32)[0] + dm.simulate.kappa_from_map(0.05 * np.exp(-0.5 * (distance / 0.1) ** 2))
    found = dm.reconstruct(dm.simulate.observe(truth, grid, galaxies_per_arcmin2=1, seed=0), method="darkmapper")
    without = dm.uq.remove_feature(found, 10, -30, 900)
    assert hp.alm2map(without[0], 16)[distance.argmin()] < 0.1 * found.at(10, -30)
    test = dm.uq.hypothesis_test(found, without)
    assert test.verdict == "rejected" and test.ratio == test.objective / test.threshold > 1
    assert dm.uq.hypothesis_test(found, dm.uq.remove_feature(found, 190, 40, 900)).verdict == "inconclusive"


def test_interval_ends_lie_on_the_threshold(result):
    region = dm.uq.credible_region(result)
    intervals = dm.uq.local_intervals(region, 2)
    assert (np.isfinite(intervals.width) == (hp.ud_grade(1.0 * result.footprint(), 2) > 0)).all()
    for pixel in np.flatnonzero(np.isfinite(intervals.width))[::9]:
        mean_of = superpixel_direction(pixel, 2, 32)
        for end in (intervals.lower[pixel], intervals.upper[pixel]):
            surrogate = result.alm + mean_of * (end - inner(mean_of, result.alm)) / inner(mean_of, mean_of)
            assert region.test(surrogate).objective == pytest.approx(region.threshold, rel=1e-7)
            assert_close(hp.ud_grade(hp.alm2map(surrogate[0], 16), 2)[pixel], end, 1e-9)


def test_intervals_narrow_with_larger_superpixels_and_less_noise():
    def width(density, nside):
        region = dm.uq.credible_region(dm.reconstruct(mock(32, density=density, masked=False)[1], method="darkmapper"))
        return np.nanmean(dm.uq.local_intervals(region, nside, ra_deg=[10, 200], dec_deg=[-30, 20]).width)

    assert width(1, 8) > width(1, 4) > width(1, 2) > width(10, 2)


def test_smoothing_table_reports_the_smallest_accepted_width():
    shear = mock(32, density=0.02, masked=False)[1]
    region = dm.uq.credible_region(dm.reconstruct(shear, mu=3e4))
    tests = dm.uq.smoothing_tests(region, [3000, 0, 1500])
    assert list(tests.table["verdict"]) == ["inconclusive", "rejected", "inconclusive"]
    assert tests.smallest_accepted == 1500
    sks = hp.smoothing(dm.reconstruct(shear, method="sks").to_healpix(64), fwhm=np.radians(25), lmax=31)
    assert tests.table["objective"][2] == pytest.approx(region.test(sks).objective, rel=1e-6)


def test_peak_count_bounds_belong_to_credible_maps(result):
    region = dm.uq.credible_region(result)
    bounds = dm.uq.peak_count_bounds(region, 0.002)
    assert bounds.lower < bounds.count < bounds.upper
    for count, alm in ((bounds.count, result.alm), (bounds.lower, bounds.lower_map), (bounds.upper, bounds.upper_map)):
        kappa = hp.alm2map(np.array(alm[0]), 16)
        maxima = hp.hotspots(kappa)[2]
        assert region.contains(alm) and count == (result.footprint() & (kappa > 0.002))[maxima].sum()


@pytest.mark.parametrize(
    "call, advice",
    [
        (lambda result: dm.uq.credible_region(result.shear), "dm.reconstruct"),
        (lambda result: dm.uq.remove_feature(result.alm, 0, 0, 900), "dm.reconstruct"),
        (lambda result: dm.add_errors(result.shear), "dm.reconstruct"),
        (lambda result: dm.uq.local_intervals(result, 2), "dm.uq.credible_region"),
        (lambda result: dm.uq.smoothing_tests(result), "dm.uq.credible_region"),
        (lambda result: dm.uq.peak_count_bounds(result, 0.01), "dm.uq.credible_region"),
        (lambda result: dm.b_mode_test(result), "dm.read_shear"),
        (lambda result: dm.metrics.Scorer(result.alm, result.shear)(result), "result.alm"),
        (lambda result: dm.reconstruct(result.shear, mu="auto"), "leave it out"),
    ],
)
def test_the_wrong_kind_of_argument_is_answered_with_the_right_one(call, advice):
    with pytest.raises(dm.InputError, match=advice):
        call(dm.reconstruct(mock(8, density=10)[1], method="wiener"))
