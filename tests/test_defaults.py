"""With no flag the answer is the best one, and side files mean what their authors meant."""

import shlex
from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK5, SkyCoord
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close, mock, mock_field

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main

READING = {"axes": "west-north", "pixel_arcmin": 0.5}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words):
    assert main(words.split()) == 0


@pytest.fixture(scope="module")
def cluster():
    return dm.mocks.MockCluster([dm.mocks.Halo(1e15)], seed=1, size_arcmin=20)


@pytest.fixture
def galaxies(cluster):
    table = cluster.catalogue(reduced_shear=True)
    table["z"] = np.random.default_rng(0).uniform(0.5, 1.5, len(table))
    return table


def test_a_clusters_core_is_recovered_and_its_peak_is_a_detection(cluster, galaxies):
    shear = dm.read_shear(galaxies, **READING)
    result = dm.reconstruct(shear)
    assert result.settings["reduced_shear"] and result.settings["haloes"]
    radius = np.hypot(*(np.indices(shear.grid.shape) - (np.array(shear.grid.shape)[:, None, None] - 1) / 2)) / 2
    found, true = (
        own[radius < 1].mean() - own[radius > 6].mean()
        for own in (result.to_image(), shear.grid.shaped(cluster.kappa_on(shear.grid)))
    )
    assert found == pytest.approx(true, rel=0.15)
    assert dm.list_peaks(result)["significance"][0] < 1.3 * dm.find_haloes(shear)["significance"][0]


def test_a_psf_that_was_read_stays_out_of_the_map(galaxies):
    psf = 0.05 * np.exp(40j * galaxies["dec"].value)
    galaxies["psf_e1"], galaxies["psf_e2"] = psf.real, psf.imag
    leaky = galaxies.copy()
    leaky["e1"], leaky["e2"] = leaky["e1"] + psf.real, leaky["e2"] + psf.imag
    clean, default = (dm.reconstruct(dm.read_shear(own, **READING), haloes=False) for own in (galaxies, leaky))
    ignored = dm.reconstruct(dm.read_shear(leaky, **READING), haloes=False, marginalise=False)
    assert np.std(default.to_image() - clean.to_image()) < 0.15 * np.std(ignored.to_image() - clean.to_image())


def test_bins_are_joint_by_default_and_like_cuts_them_again(galaxies):
    galaxies["shell"] = 1 + (galaxies["z"] > 1)
    galaxies.write("shapes.fits")
    shapes = "map shapes.fits --axes west-north"
    run(f"{shapes} --pixel-arcmin 1 --no-haloes --z-edges 0,1,2 --out k.fits")
    run(f"{shapes} --pixel-arcmin 1 --no-haloes --z-bins --columns bin=shell --out numbered.fits")
    run(f"{shapes} --like k_all.fits --out like.fits")
    first = fits.getdata("k_z1.fits")
    assert (fits.getdata("k_z1.fits", "KAPPA_STD") > 0).all()
    assert_close(fits.getdata("numbered_z1.fits"), first, 1e-6)
    assert_close(fits.getdata("like_z1.fits"), first, 0.03)


def test_a_map_like_another_counts_in_its_bins():
    result = dm.reconstruct(mock_field()[1])
    other = dm.reconstruct(result.shear.with_values(3 * mock_field(seed=1)[1].shear), like=result)
    ours, theirs = (dm.map_statistics(own, 3, samples=0)["peaks"]["kappa_low"] for own in (result, other))
    assert (ours == theirs).all()


def test_one_chain_serves_each_question_and_no_other_result(capsys):
    for seed in (0, 1):
        shear = mock_field(24, density=100, seed=seed)[1]
        dm.reconstruct(shear).save(f"k{seed}.fits")
    run("mock k0.fits --out shear.fits")
    run("map shear.fits --save-samples samples.fits --out k.fits")
    run("stats k.fits --fwhm-arcmin 4 --from-samples samples.fits --out stored.fits")
    run("stats k.fits --fwhm-arcmin 4 --out own.fits")
    run("peaks k.fits --from-samples samples.fits --min-significance 1 --out peaks.csv --profile stack.csv")
    stored, own = (Table.read(f"{name}.fits", "MOMENTS")[0] for name in ("stored", "own"))
    assert own["sky_low"] < stored["sky"] < own["sky_high"]
    assert main(shlex.split("stats k1.fits --fwhm-arcmin 4 --from-samples samples.fits --out no.fits")) == 2
    assert "samples.fits" in capsys.readouterr().err


@pytest.mark.parametrize("fill", [-9999, -99, 99])
def test_a_fill_value_does_not_hide_a_contaminant(fill):
    shear, rng = mock(32)[1], np.random.default_rng(0)
    seeing = rng.normal(0.8, 0.1, shear.grid.size)
    hp.write_map("seeing.fits", np.where(rng.random(seeing.size) < 0.03, fill, seeing))
    with pytest.warns(dm.DarkMapperWarning):
        tainted = dm.with_contaminants(replace(shear, shear=shear.shear + 0.02 * (seeing - 0.8)), None, ["seeing.fits"])
    assert dm.reconstruct(tainted).nuisances["seeing_e1"][0] == pytest.approx(0.02, rel=0.15)


def test_a_map_is_crossed_alike_in_any_form():
    truth, shear = mock(32, density=100)
    galactic = hp.Rotator(coord=["C", "G"]).rotate_alm(truth[0])
    hp.write_map("plain.fits", hp.alm2map(truth[0], 64), coord="C")
    hp.write_alm("coefficients.fits", truth[0])
    hp.write_map("turned.fits", hp.alm2map(galactic, 64))
    fits.setval("turned.fits", "COORDSYS", value="GALACTIC")
    plain, *others = (
        dm.shear_spectrum(shear, [8, 16, 24], with_maps=f"{name}.fits").cross["e"]
        for name in ("plain", "coefficients", "turned")
    )
    np.testing.assert_allclose(others, [plain, plain], rtol=0.05)


def test_a_lists_own_columns_are_kept_and_change_nothing(galaxies):
    how = {"axes": "west-north", "z_source": 1.0}
    plain = {"ra": [150.0], "dec": [30.0], "z": [0.3]}
    bare, listed = (dm.fit_haloes(galaxies, own, **how) for own in (plain, plain | {"Nz": [2], "richness": [80]}))
    assert listed["mass"][0] == bare["mass"][0] and listed["richness"][0] == 80
    assert bare["true_mass_high"][0] - bare["true_mass_low"][0] > 1.2 * (bare["mass_high"][0] - bare["mass_low"][0])


def test_flags_weights_and_equinoxes_are_exact(galaxies):
    galaxies["weight"] = np.random.default_rng(0).uniform(0.1, 1, len(galaxies))
    galaxies["flags"] = np.where(np.arange(len(galaxies)) % 2, 2**60 + 1, 2**60)
    grid = (plain := dm.read_shear(galaxies[::2], **READING)).grid
    cut = dm.read_shear(galaxies, where="(flags & 1) == 0", columns={"z": "z"}, axes="west-north", grid=grid)
    assert_close(cut.shear, plain.shear, 1e-12)
    moved = SkyCoord(galaxies["ra"], galaxies["dec"], unit=units.deg).transform_to(FK5(equinox="J2025"))
    galaxies["ra"], galaxies["dec"] = moved.ra, moved.dec
    galaxies.meta.update(RADESYS="FK5", EQUINOX=2025.0)
    galaxies[::2].write("moved.fits")
    assert np.mean(dm.read_shear("moved.fits", axes="west-north", grid=grid).counts == plain.counts) > 0.99


def test_a_failed_overwrite_leaves_the_whole_earlier_solve(monkeypatch, tmp_path):
    maps = dm.reconstruct_bins([mock_field(16, 900)[1], mock_field(16, 300, seed=1)[1]], method="wiener")
    maps.save("k.fits")
    before, write, calls = {file: file.read_bytes() for file in tmp_path.iterdir()}, fits.HDUList.writeto, []

    def filling(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")
        write(*arguments)

    monkeypatch.setattr(fits.HDUList, "writeto", filling)
    with pytest.raises(OSError, match=r"k_z2\.fits"):
        replace(maps, fwhm_arcmin=3).save("k.fits", overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.filterwarnings("ignore:the shear shows no")
def test_noise_alone_has_no_peaks_to_list():
    shapes = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], seed=0).catalogue()
    real, *turned = (
        dm.reconstruct(dm.read_shear(shapes, axes="west-north", pixel_arcmin=0.4, rotation_seed=seed))
        for seed in (None, 1, 2, 3)
    )
    assert len(dm.peak_table(real)) and not any(len(dm.peak_table(result)) for result in turned)


@pytest.mark.filterwarnings("ignore:the bins share no significant signal")
@pytest.mark.parametrize("bins", [1, 2])
def test_python_saves_the_chain_that_the_shell_does(bins):
    dm.reconstruct_bins([mock_field(24, density=100, seed=seed)[1] for seed in range(bins)], method="wiener").save(
        "k.fits"
    )
    run("mock k_all.fits --out shear.fits")
    inputs = "shear.fits" if bins == 1 else "shear_z1.fits shear_z2.fits --joint"
    run(f"map {inputs} --method wiener --save-samples shell.fits --samples 400 --seed 3 --out m.fits")
    result = dm.load("m.fits") if bins == 1 else dm.load_bins("m.fits")
    result.save_samples("python.fits", samples=400, seed=3)
    assert_close(fits.getdata("python.fits"), fits.getdata("shell.fits"), 1e-4)
    dm.add_errors(result, from_samples="python.fits")
    with pytest.raises(dm.InputError, match="not compressed"):
        result.save_samples("python.fits.gz")
