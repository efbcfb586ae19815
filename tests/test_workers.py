"""Catalogues that are binned by several workers."""

import os
from functools import partial

import numpy as np
import pytest
from astropy.table import Table
from distributed import Client
from helpers import assert_close

import darkmapper_nb as dm
from darkmapper_nb.catalogues import workers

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
