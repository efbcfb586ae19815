"""From a file to a checked figure, starting from the command that inspect prints."""

import shlex

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_close, mock, write_images, write_shear

import darkmapper_nb as dm
from darkmapper_nb.catalogues.surveys import SURVEYS
from darkmapper_nb.commands.cli import main


@pytest.fixture
def darkmapper(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(shlex.split(command.removeprefix("darkmapper "))) == status, capsys.readouterr().err
        output = capsys.readouterr()
        return output.err if status == 2 else output.out

    return run


def test_a_mock_cluster(darkmapper, tmp_path):
    table = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], seed=0, size_arcmin=14).catalogue()
    table.rename_columns(table.colnames, ["ALPHA_J2000", "DELTA_J2000", "g_1", "g_2", "w"])
    table.write("it's a $cluster.csv")
    Table({"ra": [150.0], "dec": [30.0], "name": [r"$\nonsense{ <b>"]}).write("known.csv")
    command = darkmapper("inspect \"it's a \"'$cluster.csv'").splitlines()[-1]
    assert "never guessed" not in command and "must be one of" in darkmapper(command, 2)
    darkmapper(command.replace("AXES", "west-north"))
    assert "lognormal" in darkmapper("inspect kappa.fits")
    report = darkmapper("check kappa.fits --clusters known.csv --realisations 49 --strict")
    assert "sign is right" in report and "no fault was found" in report
    darkmapper(command.replace("AXES", "west-north") + " --method wiener --errors --fwhm-arcmin 1 --out linear.fits")
    for name in ("peaks.fits", "peaks.csv", "peaks.ecsv"):
        darkmapper(f"peaks linear.fits --out {name} --min-significance 2")
        peaks = Table.read(name)
        assert abs(peaks["ra_deg"][0] - 150) < 0.02 > abs(peaks["dec_deg"][0] - 30)
        assert (np.diff(peaks["significance"]) <= 0).all()
    write_images(
        "optical.fits", dm.PlaneGrid.around(99, 0.1, (150, 30)).wcs, SCI=np.random.default_rng(0).random((99, 99))
    )
    for number, options in enumerate(
        [
            "--markers known.csv --fwhm-arcmin 1",
            "--layer kappa_std --centre 150,30 --size-arcmin 5",
            "--image optical.fits --markers peaks.fits",
        ]
    ):
        darkmapper(f"plot kappa.fits {options} --out {number}.png")
        assert (tmp_path / f"{number}.png").read_bytes().startswith(b"\x89PNG")

    table["g_1"], table["g_2"] = -table["g_1"], -table["g_2"]
    table.write("it's a $cluster.csv", overwrite=True)
    darkmapper(command.replace("AXES", "west-north") + " --overwrite")
    assert "negated" in darkmapper("check kappa.fits --clusters known.csv --realisations 49 --strict", 1)


def test_a_mock_survey(darkmapper, tmp_path):
    truth, footprint = 40 * dm.simulate.lognormal_kappa(16, seed=0), np.arange(48) < 30
    dm.mocks.write_mock_catalogue(
        "kids.fits", truth, survey="kids-legacy", footprint=footprint, rows=30_000, sigma_e=0.1, seed=0
    )
    command = darkmapper("inspect kids.fits").splitlines()[-1]
    assert "--survey kids-legacy" in command and "--axes" not in command
    darkmapper(command + " --partial")
    result, listed = dm.load("kappa.fits"), hp.read_map("kappa.fits")
    assert ((listed != hp.UNSEEN) == result.footprint()).all() and len(
        fits.getdata("kappa.fits", 1)
    ) == result.footprint().sum()
    assert_close(listed[result.footprint()], result.to_healpix()[result.footprint()], 1e-12)
    assert "try a wider --fwhm-arcmin" in darkmapper("peaks kappa.fits --out none.csv --min-significance 99")
    darkmapper("peaks kappa.fits --out peaks.csv")
    assert "sign is right" in darkmapper("check kappa.fits --clusters peaks.csv --realisations 49")
    darkmapper("plot kappa.fits --markers peaks.csv --layer SNR --out map.pdf")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("survey", SURVEYS)
def test_inspect_knows_each_preset(tmp_path, survey):
    dm.mocks.write_mock_catalogue(tmp_path / "file", mock()[0], survey=survey, footprint=np.ones(12), rows=600, seed=0)
    inspection = dm.inspect_file(tmp_path / "file")
    assert inspection.facts["preset"] == survey and "density" in inspection.facts
    assert ("--axes AXES" in inspection.command) == (survey == "euclid")


def test_a_flipped_component_fails_the_check(darkmapper):
    write_shear("shear.fits", mock(density=10)[1])
    darkmapper(darkmapper("inspect shear.fits --axes iau").splitlines()[-1])
    assert "do not trust this map" in darkmapper("check kappa.fits --realisations 49")


@pytest.mark.parametrize(
    "command, message",
    [
        ("plot kappa.fits --layer KAPPA_STD --out a.png", "no layer KAPPA_STD"),
        ("plot shear.fits --out a.png", "not a whole darkmapper_nb result"),
        ("peaks notes.txt --out a.csv", "not a darkmapper_nb result"),
        ("peaks kappa.fits --out a.doc", "not a table format"),
        ("peaks kappa.fits --out kappa.fits --overwrite", "named twice"),
        ("check kappa.fits --clusters notes.txt", "no rows of numbers"),
        ("map kappa.fits --out again.fits", "a finished map"),
        ("inspect absent.fits", "no such file"),
    ],
)
def test_a_wrong_file_or_layer_gets_one_line(darkmapper, tmp_path, command, message):
    write_shear("shear.fits", mock()[1])
    dm.reconstruct(mock()[1], method="sks").save("kappa.fits")
    (tmp_path / "notes.txt").write_text("no map here")
    (line,) = darkmapper(command, 2).splitlines()
    assert message in line and len(list(tmp_path.iterdir())) == 3
