"""The help of every top-level name is enough to call it, and its example runs."""

import doctest
import inspect

import healpy as hp
import numpy as np
import pytest

import darkmapper_nb as dm

pytestmark = [
    pytest.mark.xdist_group("cosmology"),
    pytest.mark.filterwarnings("ignore::darkmapper_nb.DarkMapperWarning"),
]
PUBLIC = {name: getattr(home, name) for home in (dm, dm.uq) for name in home.__all__}
PUBLIC = {name: one for name, one in PUBLIC.items() if callable(one) and not name.endswith(("Error", "Warning"))}


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("help"), np.random.default_rng(0)
    galaxies = dm.mocks.MockCluster([dm.mocks.Halo(1e15)], seed=0, size_arcmin=24).catalogue()
    galaxies["z"] = rng.uniform(0.6, 1.4, len(galaxies))
    galaxies.write(folder / "shapes.fits")
    hp.write_map(folder / "simulation.fits", rng.normal(0, 0.01, 768))
    shear = dm.read_shear(galaxies, axes="west-north", pixel_arcmin=1)
    near, far = dm.read_shear_bins(galaxies, [0, 1, 3], axes="west-north", pixel_arcmin=1)
    result, sparse = (
        dm.reconstruct(shear, method="lognormal", fwhm_arcmin=2),
        dm.reconstruct(shear, method="darkmapper"),
    )
    result.save(folder / "kappa.fits")
    region, (g1, g2) = dm.uq.credible_region(sparse), rng.normal(0, 0.05, (2, 16, 16))
    return folder, {"dm": dm, "np": np} | locals()


@pytest.mark.parametrize("name", PUBLIC)
def test_help_is_enough_to_call_it(name, names, monkeypatch):
    text, (folder, known) = inspect.getdoc(PUBLIC[name]), names
    assert not [parameter for parameter in inspect.signature(PUBLIC[name]).parameters if f"{parameter}: " not in text]
    assert inspect.isclass(PUBLIC[name]) or "Returns:" in text
    monkeypatch.chdir(folder)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, dict(known), name, None, 0))
    assert outcome.attempted and not outcome.failed
