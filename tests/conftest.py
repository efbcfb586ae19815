import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import darkmapper_nb as dm

settings.register_profile("quick", derandomize=True, max_examples=12, deadline=None, database=None)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(autouse=True)
def one_thread():
    """The tests run side by side, so further threads would only wait for each other."""
    with dm.use_threads(1):
        yield
    plt.close("all")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("DARKMAPPER_TEST_DATA")
    if not folder:
        pytest.skip("DARKMAPPER_TEST_DATA is not set, so the public data files are not available")
    return Path(folder)
