import subprocess
import sys

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from helpers import assert_close, mock, run, write_shear

import darkmapper_nb as dm
from darkmapper_nb.commands import cli

TRUTH, SHEAR = mock(density=0.1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_shear("shear.fits", SHEAR)
    return tmp_path


def darkmapper(arguments):
    return cli.main(["map", *arguments.split()])


@pytest.mark.parametrize("method", ["darkmapper", "sks", "wiener", "paper"])
def test_map_matches_the_library(folder, method):
    assert darkmapper(f"shear.fits --out k.fits --plot k.png --method {method} --fwhm-arcmin 200 --nside 16") == 0
    header, expected = fits.getheader("k.fits", 1), dm.reconstruct(SHEAR, method=method, fwhm_arcmin=200)
    assert_close(hp.read_map("k.fits"), expected.to_healpix(16), 1e-12)
    assert (hp.read_map("k.fits", ["MASK"]) == hp.ud_grade(1.0 * SHEAR.mask, 16)).all()
    keys = ("TTYPE1", "ORDERING", "METHOD", "BANDLIM", "FWHM", "CONVERGD", "VERSION")
    assert [header[key] for key in keys] == ["KAPPA", "RING", method, 16, 200, True, dm.__version__]
    assert (folder / "k.png").read_bytes().startswith(b"\x89PNG")


def test_help_has_examples_and_imports_nothing_heavy():
    for command in ("map", "inspect", "check", "peaks", "plot", "stats", "mass", "compare"):
        program = "import sys; from darkmapper_nb.commands.cli import main\n"
        program += f"try: main(['{command}', '--help'])\nfinally: print('numpy' in sys.modules)"
        output = run(sys.executable, "-c", program)
        assert f"  darkmapper {command} " in output and output.endswith(f"{command in ('map', 'mass', 'compare')}\n")


def test_errors_add_two_columns():
    assert darkmapper("shear.fits --out k.fits --errors --fwhm-arcmin 600 --seed 3") == 0
    expected = dm.add_errors(dm.reconstruct(SHEAR), fwhm_arcmin=600, seed=3).errors
    assert_close(hp.read_map("k.fits", ("KAPPA_MEAN", "KAPPA_STD")), [expected.mean, expected.std], 1e-9)


def test_an_unconverged_map_is_marked(capsys):
    assert darkmapper("shear.fits --out k.fits --max-iterations 2") == 0
    assert "warning: the lognormal map has not converged" in capsys.readouterr().err
    assert fits.getval("k.fits", "CONVERGD", 1) is False


def test_joint_surveys_and_redshift_bins(folder, capsys):
    for seed, survey in enumerate(("des-y1", "hsc-y3")):
        companion = None if seed else "z.fits"
        dm.mocks.write_mock_catalogue(
            survey,
            30 * TRUTH,
            survey=survey,
            footprint=np.ones(12),
            rows=40_000,
            sigma_e=0.1,
            seed=seed,
            companion=companion,
        )
    both = "des-y1 hsc-y3 --survey des-y1 --survey hsc-y3 --bandlimit 24 --grid mw"
    assert darkmapper(f"{both} --out k.fits") == 0
    output = capsys.readouterr()
    assert output.out.count("40,000 rows read") == 2 and "counted twice" in output.err
    assert np.corrcoef(hp.read_map("k.fits"), hp.alm2map(TRUTH[0], 16))[0, 1] > 0.9
    assert darkmapper(f"{both} --companion z.fits --z-bins --out k.fits") == 0
    assert sorted(path.name for path in folder.glob("k_*")) == [
        f"k_{tag}.fits" for tag in ("all", "z1", "z2", "z3", "z4")
    ]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("absent.fits --out k.fits", "no such file"),
        ("shear.fits --out shear.fits --overwrite", "named twice"),
        ("shear.fits --out nowhere/k.fits", "does not exist"),
        ("shear.fits --out k.fits --plot k.doc", "not a picture format"),
        ("shear.fits --out k.fits --columns g1=Q", "no column Q"),
        ("shear.fits --out k.fits --columns g1", "each role once"),
        ("shear.fits --out k.fits --bandlimit 25", "above the 24"),
        ("shear.fits --out k.fits --bandlimit 1000000", "GB of memory"),
        ("shear.fits --out k.fits --nside 1048576", "GB of memory"),
        ("shear.fits --out k.fits --method sks --errors", "no posterior"),
        ("shear.fits --out k.fits --fwhm-arcmin nan", "finite"),
        ("shear.fits --out k.fits --threads 0", "at least 1"),
        ("shear.fits --out k.fits --mask absent.fits", "no such file"),
        ("shear.fits --out k.fits --z-bins", "catalogue"),
        ("shear.fits --out k.fits --z-edges 0.5 --axes healpix", "two or more"),
        ("shear.fits --out k.fits --method best", "invalid choice"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(folder, capsys, arguments, message):
    assert darkmapper(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and [path.name for path in folder.iterdir()] == ["shear.fits"]


def test_a_map_without_a_header_is_not_taken_for_a_catalogue(capsys):
    fits.writeto("bare.fits", np.ones(100, [("G1", float), ("G2", float), ("SIGMA", float)]))
    assert darkmapper("bare.fits --out k.fits") == 2
    assert "ORDERING" in capsys.readouterr().err


def test_existing_output_is_refused_before_reading(folder, monkeypatch):
    (folder / "k.fits").write_text("precious")
    with monkeypatch.context() as patch:
        patch.setattr(
            "darkmapper_nb.commands.preflight.read_shear", lambda *_, **__: pytest.fail("the input was read first")
        )
        assert darkmapper("shear.fits --out k.fits") == 2
    assert (folder / "k.fits").read_text() == "precious"
    assert darkmapper("shear.fits --out k.fits --overwrite") == 0


def test_a_map_on_a_plane_imports_no_library_that_it_does_not_use(tmp_path):
    dm.mocks.MockCluster([], seed=0, size_arcmin=10).catalogue().write(tmp_path / "shapes.fits")
    words = [
        "map",
        "shapes.fits",
        "--axes",
        "west-north",
        "--pixel-arcmin",
        "1",
        "--method",
        "wiener",
        "--out",
        "k.fits",
    ]
    script = f"import sys; from darkmapper_nb.commands.cli import main; assert not main({words}); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert not {"healpy", "matplotlib", "h5py"} & set(done.stdout.split())
