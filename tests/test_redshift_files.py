"""Redshift distributions as surveys release them and as people tabulate them."""

import warnings

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import darkmapper_nb as dm
from darkmapper_nb.catalogues.redshifts import read_redshifts

pytestmark = pytest.mark.filterwarnings("error::darkmapper_nb.DarkMapperWarning")
EVEN = np.linspace(0, 3, 61)
UNEVEN = np.array([0, 0.2, *np.arange(0.3, 1.25, 0.05), 1.5, 2, 3])
MEAN = 0.8


def middles(edges):
    return (edges[1:] + edges[:-1]) / 2


def bump(z, mean=MEAN):
    return np.exp(-(((z - mean) / 0.15) ** 2) / 2)


def counts(edges):
    fine = np.arange(0.0005, 3, 0.001)
    return np.histogram(fine, edges, weights=100 * bump(fine))[0].round()


def write(path, header, *columns):
    np.savetxt(path, np.transpose(columns), header=header)
    return path


N, FILLED = counts(EVEN), counts(EVEN) > 0
BY_COUNT = np.argsort(-N)[: FILLED.sum()]
TEXTS = {
    "KiDS's lower edges": ("binstart, density", EVEN[:-1], N / N.sum()),
    "upper edges": ("z_max n", EVEN[1:], N),
    "three redshifts": ("zlow zmid zhigh n", EVEN[:-1], middles(EVEN), EVEN[1:], N),
    "three redshifts, unnamed": ("", EVEN[:-1], middles(EVEN), EVEN[1:], N),
    "the middle first, unnamed": ("", middles(EVEN), EVEN[:-1], EVEN[1:], N),
    "counts in unequal intervals": ("z_low z_high count", UNEVEN[:-1], UNEVEN[1:], counts(UNEVEN)),
    "densities in them": ("z_low z_high pdf", UNEVEN[:-1], UNEVEN[1:], counts(UNEVEN) / np.diff(UNEVEN)),
    "errors": ("z N(z) err_N(z)", middles(EVEN), N, 0.1 + np.sqrt(N)),
    "row numbers": ("index z n", np.arange(60), middles(EVEN), N),
    "row numbers, unnamed": ("", 1 + np.arange(60), middles(EVEN), N),
    "counts first": ("n z", N, middles(EVEN)),
    "from far to near": ("", middles(EVEN)[::-1], N[::-1]),
    "as value_counts leaves them": ("z count", middles(EVEN)[BY_COUNT], N[BY_COUNT]),
    "a cumulative column": ("z cdf n", middles(EVEN), np.cumsum(N), N),
}


@pytest.mark.parametrize("layout", TEXTS)
def test_text_layouts_have_the_right_mean(tmp_path, layout):
    path = write(tmp_path / "nz.txt", *TEXTS[layout])
    assert read_redshifts(path).mean == pytest.approx(MEAN, rel=3e-3) == read_redshifts(path, 1).mean


def test_a_far_row_after_a_gap_keeps_its_share(tmp_path):
    z, n = [0.1, 0.2, 0.3, 0.4, 0.5, 2.9], np.array([1, 2, 4, 2, 1, 1])
    expected = pytest.approx(np.average(z, weights=n))
    assert read_redshifts(write(tmp_path / "counts.txt", "z n", z, n)).mean == expected
    with pytest.warns(dm.DarkMapperWarning, match="gaps"):
        assert read_redshifts(write(tmp_path / "shares.txt", "z n", z, n / 11)).mean == expected


@pytest.mark.parametrize(
    "columns, doubt",
    [
        ((UNEVEN[:-1], UNEVEN[1:], counts(UNEVEN) / 7), "taken as densities"),
        ((UNEVEN[:-1], UNEVEN[1:], counts(UNEVEN) + 50), "taken as counts"),
        ((EVEN[:-1], N), "lower edges"),
        ((middles(EVEN), bump(middles(EVEN)) - 0.003), "dips"),
        ((middles(EVEN), np.where(FILLED, N, np.nan)), "no value"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, columns, doubt):
    with pytest.warns(dm.DarkMapperWarning, match=doubt):
        read_redshifts(write(tmp_path / "nz.txt", "", *columns))


@pytest.mark.parametrize(
    "header, columns, cause",
    [
        ("z n", (np.tile(EVEN, 2), np.ones(122)), "twice"),
        ("", (N, middles(EVEN)), "first and in order"),
        ("", np.transpose([middles(EVEN), N + 1]), "transpose"),
        ("ra dec z", (EVEN, EVEN, EVEN), "list of objects"),
        ("", (middles(EVEN), N, N), "column 2, column 3"),
    ],
)
def test_what_is_no_distribution_is_refused(tmp_path, header, columns, cause):
    with pytest.raises(dm.InputError, match=cause):
        read_redshifts(write(tmp_path / "nz.txt", header, *columns))


def test_unnamed_bins_count_from_the_first_bin(tmp_path):
    z = middles(EVEN)
    path = write(tmp_path / "nz.txt", "", z, bump(z, 0.6), bump(z, 0.9), bump(z, 1.2))
    assert [read_redshifts(path, number).mean for number in (1, 2, 3)] == pytest.approx([0.6, 0.9, 1.2], rel=1e-3)


def survey_file(layout, path):
    """Two bins of sources, with means of 0.6 and 0.8, and where the layout allows it some lenses."""
    z = middles(UNEVEN if layout == "2point" else EVEN)
    rows = np.array([bump(z, 0.6), bump(z)])
    tracers = {"lens_0": bump(z, 0.4), "source_a": rows[0], "source_b": rows[1]}
    if layout == "2point":
        intervals = {"Z_LOW": UNEVEN[:-1], "Z_MID": z, "Z_HIGH": UNEVEN[1:]}
        tables = {"xip": {"BIN1": [1], "VALUE": [0.1]}, "nz_lens": intervals | {"BIN1": tracers["lens_0"]}}
        tables["nz_source"] = intervals | {"BIN1": rows[0], "BIN2": rows[1]}
    elif layout == "euclid":
        fine = np.arange(0.001, 6, 0.002)
        tables = {"BIN_INFO": {"BIN_ID": [2, 1], "MEAN_REDSHIFT": [MEAN, 0.6], "N_Z": [bump(fine), bump(fine, 0.6)]}}
    elif layout == "sacc":
        prefix = "tracer:NZ:" if path.suffix == ".fits" else "tracer/"
        tables = {prefix + name: {"z": z, "nz": n, "other": n[::-1]} for name, n in tracers.items()}
    elif layout == "qp interp":
        tables = {"meta": {"pdf_name": [b"interp"], "xvals": z[None]}, "data": {"yvals": rows}}
    else:
        tables = {"meta": {"pdf_name": [b"hist"], "bins": EVEN[None]}, "data": {"pdfs": rows}}
    if path.suffix == ".fits":
        hdus = [fits.table_to_hdu(Table(columns, meta={"EXTNAME": name})) for name, columns in tables.items()]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
        return path
    with h5py.File(path, "w") as file:
        for name, columns in tables.items():
            file.update({name: Table(columns).as_array()} if layout == "sacc" else {})
            file.update({} if layout == "sacc" else {f"{name}/{key}": values for key, values in columns.items()})
    return path


@pytest.mark.parametrize("suffix", [".fits", ".hdf5"])
@pytest.mark.parametrize("layout", ["2point", "euclid", "sacc", "qp interp", "qp hist"])
def test_the_surveys_layouts(tmp_path, layout, suffix):
    path = survey_file(layout, tmp_path / f"nz{suffix}")
    assert [read_redshifts(path, number).mean for number in (1, 2)] == pytest.approx([0.6, MEAN], rel=0.01)
    with pytest.raises(dm.InputError, match="has the bins"):
        read_redshifts(path)


def test_one_tracer_is_chosen_by_name_or_in_brackets(tmp_path):
    path = survey_file("sacc", tmp_path / "data.hdf5")
    assert read_redshifts(path, "source_b").mean == pytest.approx(MEAN, rel=1e-3)
    assert read_redshifts(f"{path}[tracer/lens_0]").mean == pytest.approx(0.4, rel=0.01)


def test_the_released_distributions_have_their_published_means(data_dir):
    """The means are those that DES Y3 and KiDS-1000 quote for their bins."""
    published = {"des": [0.336, 0.521, 0.741, 0.935], "kids": [0.26, 0.40, 0.56, 0.79, 0.98]}
    for survey, means in published.items():
        path = f"{data_dir}/des_kids_nz.fits[nz_source_{survey}]"
        with warnings.catch_warnings(action="ignore"):
            found = [read_redshifts(path, number + 1).mean for number in range(len(means))]
        np.testing.assert_allclose(found, means, rtol=0.04)
    assert read_redshifts(data_dir / "cosmos_source_nz.txt").mean == pytest.approx(1.41, rel=3e-3)
