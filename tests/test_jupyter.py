"""Results in a notebook: figures, the viewer in a real browser, what is shared, and the public files."""

import hashlib
import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import nbformat
import numpy as np
import pytest
from astropy.io import fits
from helpers import mock, mock_field, write_shear
from nbclient import NotebookClient

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import main
from darkmapper_nb.present import viewer


def test_each_figure_is_shown_once_and_no_widget_is_stored():
    cells = [
        "import matplotlib.pyplot as plt\nimport darkmapper_nb as dm\ngrid = dm.PlaneGrid.around(16, 2)\n"
        "shear = dm.simulate.observe(dm.simulate.lognormal_patch(grid, seed=0), grid, galaxies_per_arcmin2=90)\n"
        "result = dm.reconstruct(shear, progress=True)",
        "result.plot()",
        "for own in (result, shear):\n    own.plot()",
        "result.plot()\nplt.show()",
    ]
    cells[0] = "%matplotlib inline\n" + cells[0]
    notebook = NotebookClient(nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])).execute()
    kinds = [[kind for output in cell.outputs for kind in output.get("data", {})] for cell in notebook.cells]
    assert [own.count("image/png") for own in kinds] == [0, 1, 2, 1] and "widget" not in str(kinds)


def test_a_result_shows_a_thumbnail_and_folds_its_details():
    shown = dm.reconstruct(mock_field()[1])._repr_html_()
    assert "data:image/jpeg" in shown and shown.index("lognormal") < shown.index("<details>") < shown.index(
        "band-limit"
    )


def test_a_message_names_the_argument_in_python_and_the_flag_in_the_shell(tmp_path, capsys):
    dm.mocks.MockCluster([], seed=0, size_arcmin=5).catalogue().write(path := tmp_path / "shapes.fits")
    with pytest.raises(dm.InputError, match=r"needs axes= .* or survey="):
        dm.read_shear(path)
    assert (
        main(["map", str(path), "--out", str(tmp_path / "k.fits")]) == 2 and "needs --axes" in capsys.readouterr().err
    )


@pytest.mark.parametrize("name", ["shared.html", "shared.fits"])
def test_an_export_holds_no_shear_and_no_path(tmp_path, name):
    shear = write_shear(tmp_path / "private_name.fits", mock(32)[1])
    result, out = tmp_path / "k.fits", tmp_path / name
    assert main(["map", str(shear), "--out", str(result)]) == main(["export", str(result), "--out", str(out)]) == 0
    assert b"private_name" in result.read_bytes() and b"private_name" not in out.read_bytes()
    assert tmp_path.name.encode() not in out.read_bytes()
    if name.endswith(".fits"):
        with fits.open(out) as hdus:
            assert len(hdus) == 2 and hdus[1].columns.names == ["KAPPA", "MASK", "KAPPA_STD"]
            np.testing.assert_array_equal(hdus[1].data["KAPPA"], dm.load(result).to_healpix())


def test_a_large_map_is_coarsened_and_says_so(monkeypatch):
    monkeypatch.setattr(viewer, "MOST_PAGE_BYTES", 40_000)
    with pytest.warns(dm.DarkMapperWarning, match="Coarsened"):
        page = dm.reconstruct(mock(64, masked=False)[1]).explore().page
    assert len(page) < 40_000 and "2 \\u00d7 2 pixels" in page


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no Chromium is on the path to drive the viewer in: install Debian's package chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


def sky_around(ra, dec, is_plane):
    if is_plane:
        grid = dm.PlaneGrid.around(40, 3.0, (ra, dec))
        return dm.simulate.observe(dm.simulate.lognormal_patch(grid, seed=0), grid, galaxies_per_arcmin2=50)
    grid = dm.HealpixGrid(16)
    theta, phi = grid.centres()
    cosine = np.sin(np.radians(dec)) * np.cos(theta) + np.cos(np.radians(dec)) * np.sin(theta) * np.cos(
        phi - np.radians(ra)
    )
    return dm.simulate.observe(dm.simulate.lognormal_kappa(32, seed=0), grid, galaxies_per_arcmin2=5, mask=cosine > 0.6)


@pytest.mark.xdist_group("browser")
@pytest.mark.parametrize(("dec", "is_plane"), [(5, False), (88, False), (-80, False), (5, True), (89.8, True)])
def test_the_read_out_is_the_maps_value(browser, tmp_path, dec, is_plane):
    result = dm.reconstruct(sky_around(0, dec, is_plane))
    hostile = "</script><img src=x onerror=alert(1)>"
    result.export(tmp_path / "map.html", {"ra": [0], "dec": [dec], "name": [hostile]})
    page, faults = browser.new_page(viewport={"width": 400, "height": 460}), []
    for event in ("pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.goto((tmp_path / "map.html").as_uri())
    page.wait_for_selector("body[data-ready]")

    def read(x, y):
        page.mouse.move(x, y)
        return [float(number) for number in re.findall(r"-?\d+\.\d+(?:e-?\d+)?", page.inner_text("#readout"))]

    ra, own_dec, kappa, error = np.transpose([read(x, y) for x in (130, 190, 270) for y in (150, 215, 290)])
    assert ra.min() < 180 < ra.max() and not faults and not page.query_selector("img")
    np.testing.assert_allclose(kappa, result.at(ra, own_dec), atol=2e-3 * np.abs(kappa).max())
    pixels = result.shear.grid.locate(np.radians(90 - own_dec), np.radians(ra))
    np.testing.assert_allclose(error, result.std().ravel()[pixels], rtol=2e-3)
    if dec == 5:  # east is to the left and north is up; dragging carries the sky along, and scrolling zooms
        assert ra[1] < 180 < ra[7] and own_dec[3] > own_dec[5]
        before = read(190, 215)
        page.mouse.down()
        page.mouse.move(250, 215)
        page.mouse.up()
        assert read(251, 215)[:2] == pytest.approx(before[:2], abs=0.1 if is_plane else 6)
        wide = read(251, 100)[1]
        read(251, 215)
        page.mouse.wheel(0, -200)
        page.wait_for_function("view.span < page.home.span")
        assert before[1] < read(251, 100)[1] < wide


@pytest.fixture
def served(tmp_path, monkeypatch):
    "A local server that holds one dataset, and an empty cache."
    (tmp_path / "shapes.dat").write_text("a public file")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    dataset = dm.datasets.Dataset("own.dat", "shapes.dat", hashlib.sha256(b"a public file").hexdigest(), "its authors")
    monkeypatch.setattr(dm.datasets, "DATASETS", {"own": dataset})
    monkeypatch.setattr(dm.datasets, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("DARKMAPPER_TEST_DATA", raising=False)
    yield server
    server.shutdown()
    server.server_close()


def test_a_dataset_is_fetched_once_with_its_credit(served, tmp_path, capsys):
    assert dm.datasets.fetch("own").read_text() == "a public file" and "its authors" in capsys.readouterr().out
    (tmp_path / "shapes.dat").unlink()
    assert dm.datasets.fetch("own") == tmp_path / "cache/own.dat"


def test_a_changed_or_unreachable_dataset_says_where_to_put_the_file(served, tmp_path):
    (tmp_path / "shapes.dat").write_text("something else")
    with pytest.raises(dm.InputError, match="another checksum"):
        dm.datasets.fetch("own")
    served.shutdown()
    served.server_close()
    with pytest.raises(dm.InputError, match=re.escape(f"save it as {tmp_path / 'cache/own.dat'}")):
        dm.datasets.fetch("own")
    assert not list((tmp_path / "cache").iterdir())


def test_the_public_files_have_their_checksums(data_dir):
    assert {dm.datasets.fetch(name).parent for name in dm.datasets.DATASETS} == {data_dir}
