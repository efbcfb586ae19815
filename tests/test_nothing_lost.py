"""A command loses no input and no finished work, and ignores no option in silence."""

import resource
import shlex
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main
from darkmapper_nb.formats.fits_files import write_fits
from darkmapper_nb.present.measurement_files import save_samples

READ = "shapes.fits --axes west-north"
MASS = f"mass {READ} --z-source 1"
ONE = f"{MASS} --at 150,30 --z-lens 0.3"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    galaxies = dm.mocks.MockCluster([dm.mocks.Halo(8e14)], 1, size_arcmin=16).catalogue(20, reduced_shear=True)
    galaxies.write(folder / "shapes.fits")
    result = dm.reconstruct(dm.read_shear(galaxies, axes="west-north", pixel_arcmin=0.67), method="lognormal")
    result.save(folder / "kappa.fits")
    fits.writeto(folder / "image.fits", np.ones(result.to_image().shape), result.wcs.to_header())
    (folder / "list.csv").write_text("name,ra,dec,z\nÉtoile,150,30,0.3\nfar,170,30,0.3\n", "utf-8")
    return folder


@pytest.fixture
def shell(files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "run"))

    def run(line):
        status = main(shlex.split(line))
        return status, "".join(capsys.readouterr())

    return run


@contextmanager
def full_disk(size):
    handler, before = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("suffix", ["fits", "csv", "ecsv"])
def test_a_list_with_a_cluster_off_the_field_is_written_with_its_definitions(shell, suffix):
    assert shell(f"{MASS} --clusters list.csv --definition 500c --out mass.{suffix}")[0] == 0
    table = Table.read(f"mass.{suffix}")
    assert table["mass"][0] > 3e14 and "off the data" in table["note"][1] and table["name"][0][1:] == "toile"
    if suffix == "csv":
        assert tuple(table["mass_unit", "mass_definition", "cosmology"][0]) == ("solMass", "500c", "Planck18")
    else:
        assert (table["mass"].unit, table.meta["MASSDEF"], table.meta["COSMO"]) == ("solMass", "500c", "Planck18")


@pytest.mark.parametrize(
    "line",
    [
        f"compare {READ} --mask image.fits",
        f"compare {READ} --tracers list.csv --tracer-mask image.fits",
        f"compare {READ} --tracers list.csv --tracer-randoms image.fits",
        f"{ONE} --wcs image.fits",
        f"{ONE} --companion image.fits",
        f"map {READ} --mask image.fits[0]",
        "stats kappa.fits --fwhm-arcmin 2 --checkpoint image.fits",
    ],
)
def test_no_output_replaces_a_file_that_is_read(shell, line):
    before = Path("image.fits").read_bytes()
    status, printed = shell(f"{line} --out image.fits --overwrite")
    assert status == 2 and "named twice" in printed and Path("image.fits").read_bytes() == before


def test_a_full_disk_leaves_the_older_file(files, tmp_path):
    """These sizes need no padding, whose own write would have failed aloud."""
    result, path = dm.load(files / "kappa.fits"), tmp_path / "older.fits"
    path.write_text("older")
    with full_disk(150_000), pytest.raises(OSError, match="too large"):
        save_samples(result, path, 200, overwrite=True)
    with full_disk(3000), pytest.raises(OSError):
        write_fits([fits.PrimaryHDU(np.ones(360))], path, overwrite=True)
    assert [file.name for file in tmp_path.iterdir()] == ["older.fits"] and path.read_text() == "older"


def test_what_cannot_fit_is_refused_before_any_work(shell, monkeypatch):
    monkeypatch.setattr("darkmapper_nb.support.checkpoint.Checkpoint.tick", lambda *_: pytest.fail("work began"))
    with full_disk(150_000):
        status, printed = shell(f"map {READ} --pixel-arcmin 0.67 --out new.fits --samples 200 --save-samples s.fits")
    assert status == 2 and "200 samples would take" in printed
    thresholds = ",".join(map(str, range(100_000)))
    status, printed = shell(f"stats kappa.fits --fwhm-arcmin 2 --thresholds {thresholds} --out stats.fits")
    assert status == 2 and "fewer thresholds" in printed


@pytest.mark.parametrize(
    "line, said",
    [
        (f"{ONE} --nz-bin 3", "nz_bin has no effect"),
        (f"{ONE} --threshold 9", "--threshold has no effect"),
        (f"{ONE} --pixel-arcmin 4", "pixel_arcmin is not used"),
        (f"{ONE} --z-lens 0.4", "--z-lens is given twice"),
        (f"{MASS} --find --inner-arcmin 5 --outer-arcmin 2", "error: outer_arcmin"),
        (f"map {READ} --like kappa.fits --method darkmapper", "leave out method"),
        (f"map {READ} --method sks --samples 9", "--samples has no effect"),
        (f"map {READ} --method sks --max-iterations 9", "--max-iterations has no effect"),
        (f"map {READ} --method sks", "will be a FITS file"),
        ("stats kappa.fits --fwhm-arcmin 2", "end the name in .fits"),
    ],
)
def test_an_option_without_effect_is_named(shell, line, said):
    assert said in shell(f"{line} --out out.csv")[1]


def test_every_position_is_weighed(shell):
    assert shell(f"{ONE} --at 10:00:12,+30:03:00 --out mass.csv")[0] == 0
    np.testing.assert_allclose(Table.read("mass.csv")["ra_deg"], [150, 150.05])


@pytest.mark.filterwarnings("always:the chains mixed")
def test_chains_that_disagree_on_the_prior_say_so(shell):
    printed = shell("stats kappa.fits --fwhm-arcmin 2 --samples 40 --out stats.fits")[1]
    worst = max(float(line.split("R-hat ")[1][:4]) for line in printed.splitlines() if line.startswith("sampled"))
    assert worst > 1.1 and f"(R-hat {worst:.2f})" in printed.split("disagree on the prior")[1].splitlines()[0]


def test_inspect_knows_distributions_hours_and_vectors(data_dir):
    distribution = dm.inspect_file(data_dir / "des_kids_nz.fits")
    assert "--nz" in distribution.command and "mean z = 0.984" in str(distribution.facts)
    assert "ra=ra[hour],e1=g_final[0],e2=g_final[1]" in dm.inspect_file(data_dir / "bullet_shear.dat").command
