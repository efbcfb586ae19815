"""Maps with foreground galaxies, and held-out scores."""

import healpy as hp
import healsparse
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close

import darkmapper_nb as dm
from darkmapper_nb.catalogues.sky_maps import inferred_footprint
from darkmapper_nb.catalogues.tracers import sliced_tracers
from darkmapper_nb.commands.cli import main
from darkmapper_nb.simulation.mocks import mock_tracers

pytestmark = pytest.mark.filterwarnings("ignore:the shear shows no", "ignore:the tracers' footprint")
PLANE, SPHERE = dm.PlaneGrid.around(80, 0.75, (150, 2)), dm.HealpixGrid(32)


def sky(grid, seed=0):
    is_flat = grid is PLANE
    truth = dm.simulate.lognormal_patch(grid, seed=seed) if is_flat else dm.simulate.lognormal_kappa(64, seed=seed)
    shear = dm.simulate.observe(truth, grid, galaxies_per_arcmin2=30 if is_flat else 0.1, seed=seed)
    return shear, shear.space().synthesis(truth, grid)[0]


def error(result, kappa):
    return np.std(result.on(result.shear.grid).ravel() - kappa)


@pytest.mark.parametrize("grid, method", [(PLANE, "lognormal"), (PLANE, "darkmapper"), (SPHERE, "wiener")])
def test_tracers_lower_the_error_and_unrelated_ones_change_nothing(tmp_path, grid, method):
    shear, kappa = sky(grid)
    galaxies, unrelated = (mock_tracers(one, grid, 6, 0) for one in (kappa, sky(grid, 1)[1]))
    plain, traced, false = (dm.reconstruct(shear, method=method, tracers=one) for one in (None, galaxies, unrelated))
    assert error(traced, kappa) < 0.95 * error(plain, kappa) and "did not help" in false.summary()["tracers"]
    assert_close(false.alm, plain.alm, 1e-9)
    traced.save(tmp_path / "k.fits")
    again = dm.load(tmp_path / "k.fits")
    assert_close(again.parts()["TRACED"] + again.parts()["REST"], traced.on(grid), 1e-12)
    assert fits.getheader(tmp_path / "k.fits", int(grid is SPHERE))["TRACERS"]
    assert "light" in again.plot(layer="REST").axes[0].get_title() and "LIGHT" in again.summary()["tracers"]
    peak = np.transpose(grid.centres(np.array([kappa.argmax()])))[0]
    listed = {"ra": [np.degrees(peak[1])], "dec": [90 - np.degrees(peak[0])]}
    assert dm.check_result(again, listed, realisations=49).findings[-1].passed is None


def test_a_hole_and_a_shallow_half_are_not_voids():
    shear, kappa = sky(PLANE)
    y, x = np.indices(PLANE.shape).reshape(2, -1)
    hole, shallow, rng = np.hypot(x - 20, y - 40) < 9, x > 45, np.random.default_rng(0)
    full = rng.poisson(8 * (1 + kappa / 0.035))
    maps = []
    for counts in (full, rng.binomial(full, np.where(shallow, 0.6, 1)) * ~hole):
        theta, phi = PLANE.centres(np.repeat(np.arange(PLANE.size), counts))
        result = dm.reconstruct(shear, method="wiener", tracers={"ra": np.degrees(phi), "dec": 90 - np.degrees(theta)})
        maps.append(result.parts()["TRACED"].ravel())
    assert abs(maps[1][hole].mean()) < 0.1 * maps[0].std()
    assert abs((maps[1] - maps[0])[shallow].mean()) < 0.15 * maps[0].std()


def test_every_form_of_tracers_and_their_footprint(tmp_path):
    shear, kappa = sky(SPHERE)
    counts = np.random.default_rng(0).poisson(200 * (1 + 0.3 * kappa / kappa.std()).clip(0)).astype(float)
    north = SPHERE.centres()[0] < 2
    hp.write_map(tmp_path / "delta.fits", np.where(north, counts / 200 - 1, hp.UNSEEN), dtype=float)
    hp.write_map(tmp_path / "mask.fits", 1.0 * north, dtype=float)
    ra, dec = hp.pix2ang(32, np.arange(SPHERE.size), lonlat=True)
    listed, randoms = (
        {"ra": ra, "dec": dec, "n": counts},
        {"ra": np.repeat(ra[north], 40), "dec": np.repeat(dec[north], 40)},
    )
    forms = [
        tmp_path / "delta.fits",
        dm.Tracers(counts, mask=tmp_path / "mask.fits"),
        dm.Tracers(listed, {"weight": "n"}, randoms=randoms),
    ]
    first, *others = (dm.reconstruct(shear, method="wiener", tracers=one).parts()["TRACED"] for one in forms)
    assert np.corrcoef(first[north], kappa[north])[0, 1] > 0.8
    assert all(np.corrcoef(first, other)[0, 1] > 0.97 for other in others)


def test_each_redshift_bin_has_its_own_amplitudes_and_slices_add_up():
    near, far = sky(PLANE, 0), sky(PLANE, 1)
    galaxies = [mock_tracers(one[1], PLANE, 6, 0) for one in (near, far)]
    table = {name: np.concatenate([one[name] for one in galaxies]) for name in ("ra", "dec")}
    table["z"] = np.repeat([0.2, 0.7], [len(one["ra"]) for one in galaxies])
    with pytest.warns(dm.DarkMapperWarning, match="share no significant"):
        maps = dm.reconstruct_bins([near[0], far[0]], method="wiener", tracers=table)
    for result, own, other in zip(maps, (1, 2), (2, 1), strict=True):
        parts = result.parts()
        assert parts[f"TRACED_{own}"].std() > 2 * parts[f"TRACED_{other}"].std()
        assert_close(parts["TRACED_1"] + parts["TRACED_2"], parts["TRACED"], 1e-12)
    sampled = dm.add_errors(maps)
    assert np.std(sampled.all.errors.mean - maps.all.to_image()) < 0.2 * maps.all.to_image().std()


def test_bad_tracers_are_refused_and_sources_as_tracers_warn():
    table = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], 0).catalogue()
    shear = dm.read_shear(table, axes="west-north", pixel_arcmin=1)
    for tracers, cause in ((table[:20], "20 tracers"), ({"ra": table["dec"], "dec": -table["dec"]}, "of this field")):
        with pytest.raises(dm.InputError, match=cause):
            dm.reconstruct(shear, method="darkmapper", tracers=tracers)
    with pytest.warns(dm.DarkMapperWarning, match="intrinsic alignments"):
        dm.reconstruct(shear, method="wiener", tracers=table[::3])


def test_held_out_scores_cannot_be_won_by_fitting_noise():
    noise = dm.mocks.MockCluster([], 0, background=False).catalogue()
    comparison = dm.cross_validate(noise, ["wiener", "sks"], axes="west-north", pixel_arcmin=1)
    assert "cannot tell" in comparison.verdict and (comparison["score"] < 2 * comparison["score_error"]).all()
    shuffled = dm.cross_validate(noise[::-1], ["wiener", "sks"], axes="west-north", pixel_arcmin=1, chunk_rows=5000)
    np.testing.assert_allclose(shuffled.scores, comparison.scores, rtol=1e-4, atol=1e-4)


def test_galaxies_double_the_held_out_score_of_cosmos(data_dir, tmp_path):
    options = f"--axes west-north --pixel-arcmin 0.5 --methods lognormal --splits 4 --out {tmp_path}/scores.csv"
    assert (
        main(
            [
                "compare",
                f"{data_dir}/cosmos_shear.fits",
                "--tracers",
                f"{data_dir}/cosmos_galaxies.csv",
                *options.split(),
            ]
        )
        == 0
    )
    traced, plain = Table.read(tmp_path / "scores.csv")["score"]
    assert traced > 2 * plain > 250


@pytest.mark.parametrize("in_a_pixel", [1, 4, 7, 12])
def test_tracers_that_cover_the_field_are_used_over_all_of_it(in_a_pixel):
    counts = 1.0 * np.random.default_rng(0).poisson(in_a_pixel, PLANE.size)
    assert inferred_footprint(counts, PLANE, np.ones(PLANE.size, bool)).mean() > 0.99


def test_the_footprint_of_the_cosmos_galaxies_hardly_depends_on_the_pixels(data_dir):
    areas = []
    for pixel_arcmin in (0.5, 0.7, 1.0):
        grid = dm.PlaneGrid.around(round(100 / pixel_arcmin), pixel_arcmin, (150.1, 2.2))
        areas.append(
            sliced_tracers(data_dir / "cosmos_galaxies.csv", grid, np.ones(grid.size, bool), 3).selection.mean()
        )
    np.testing.assert_allclose(areas, areas[0], rtol=0.04)


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("kind", ["counts", "overdensity", "healsparse"])
def test_covered_fractions_are_allowed_for_once(tmp_path, kind, as_file):
    shear, kappa = sky(SPHERE)
    overdensity = 0.1 * kappa / kappa.std()
    fraction = np.random.default_rng(0).uniform(0.3, 1, SPHERE.size)
    source = 400 * (1 + overdensity) * fraction if kind == "counts" else overdensity
    if kind == "healsparse":
        healsparse.HealSparseMap(nside_coverage=8, healpix_map=source, nest=False).write(str(tmp_path / "delta.hs"))
        source = tmp_path / "delta.hs"
    hp.write_map(tmp_path / "fraction.fits", fraction, dtype=float)
    tracers = dm.Tracers(source, mask=tmp_path / "fraction.fits" if as_file else fraction)
    traced = dm.reconstruct(shear, method="wiener", tracers=tracers).parts()["TRACED"]
    right = dm.reconstruct(shear, method="wiener", tracers=overdensity).parts()["TRACED"]
    assert np.corrcoef(traced, right)[0, 1] > (0.95 if kind == "counts" else 0.9999)


def test_redshifts_that_go_unused_are_mentioned():
    shear, kappa = sky(PLANE)
    galaxies = dict(mock_tracers(kappa, PLANE, 2, 0))
    rng, count = np.random.default_rng(0), len(galaxies["ra"])
    galaxies["z"] = rng.uniform(18, 24, count)
    with pytest.warns(dm.DarkMapperWarning, match="no redshift is used|unknown redshift") as caught:
        dm.reconstruct(shear, method="wiener", tracers=dm.Tracers(galaxies, mask=np.ones(PLANE.size)))
    assert len(caught) == 2
    with pytest.warns(dm.DarkMapperWarning, match="from z_phot"):
        sliced = dm.reconstruct(shear, method="wiener", tracers=galaxies | {"z_phot": rng.uniform(0.1, 0.8, count)})
    assert "tracer slices" in sliced.summary()
