"""Catalogues that are binned by several workers."""

import os
from functools import partial

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from distributed import Client
from helpers import assert_close

import darkmapper_nb as dm
from darkmapper_nb.catalogues import workers
from darkmapper_nb.support.jobs import open_client

HOW = {"axes": "west-north", "nside": 8}


@pytest.fixture
def partitions(tmp_path):
    rng, folder = np.random.default_rng(0), tmp_path / "shapes"
    folder.mkdir()
    for number in range(6):
        columns = {"ra": rng.uniform(0, 90, 2000), "dec": rng.uniform(-40, 40, 2000), "weight": rng.uniform(1, 2, 2000)}
        shapes = dict(zip(("e1", "e2"), rng.normal(0, 0.2, (2, 2000)), strict=True))
        Table(columns | shapes | {"tile": rng.integers(number, number + 3, 2000)}).write(folder / f"{number}.parquet")
    return folder


def dying_once(mark, bin_pieces, *arguments):
    if not mark.exists():
        mark.touch()
        os._exit(1)
    return bin_pieces(*arguments)


def test_a_worker_that_dies_loses_no_rows(partitions, tmp_path, monkeypatch):
    alone, mark = dm.read_shear(partitions, **HOW), tmp_path / "died"
    monkeypatch.setattr(workers, "partial", partial(partial, dying_once, mark))
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        shared = dm.read_shear(partitions, client=client, **HOW)
    assert mark.exists() and shared.accounts == alone.accounts and (shared.counts == alone.counts).all()
    assert_close(shared.shear, alone.shear, 1e-12)
    assert_close(*(own.catalogue_contaminants.shares.toarray() for own in (shared, alone)), 1e-6)


def test_a_damaged_partition_is_named(partitions):
    damaged = partitions / "3.parquet"
    damaged.write_bytes(damaged.read_bytes()[:5000])
    with Client(processes=False, dashboard_address=None) as client, pytest.raises(dm.InputError, match=r"3\.parquet"):
        dm.read_shear(partitions, client=client, **HOW)


def test_a_cut_out_opens_only_the_partitions_that_it_touches(tmp_path):
    rng = np.random.default_rng(0)
    ra, dec, e1, e2 = rng.uniform([[30], [-20], [-0.3], [-0.3]], [[70], [20], [0.3], [0.3]], (4, 40_000))
    rows, cells = Table({"ra": ra, "dec": dec, "e1": e1, "e2": e2}), hp.ang2pix(8, ra, dec, nest=True, lonlat=True)
    (folder := tmp_path / "dataset/Norder=3/Dir=0").mkdir(parents=True)
    (tmp_path / "hats.properties").write_text("dataproduct_type=object\n")
    for cell in np.unique(cells):
        rows[cells == cell].write(folder / f"Npix={cell}.parquet")
    (folder / f"Npix={hp.ang2pix(8, 68, 18, nest=True, lonlat=True)}.parquet").write_bytes(b"PAR1, and no more")

    corner = {"axes": "west-north", "centre": (45, 0), "size_arcmin": 300, "pixel_arcmin": 30}
    cut_out, whole = (dm.read_shear(source, **corner) for source in (tmp_path, rows))
    assert (cut_out.counts == whole.counts).all() and cut_out.counts.sum() > 500
    assert_close(cut_out.shear, whole.shear, 1e-12)
    with pytest.raises(dm.InputError, match="damaged"):
        dm.read_shear(tmp_path, **HOW)


def test_starting_workers_leaves_this_process_its_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with open_client("2") as client:
        assert set(client.run(os.getenv, "OMP_NUM_THREADS").values()) == {"1"}
        assert "OMP_NUM_THREADS" not in os.environ
