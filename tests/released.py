"""What made the files in data/release_1, at commit 912e8a9. Change nothing here: the files depend on it."""

import inspect

import numpy as np

import darkmapper_nb as dm
from darkmapper_nb.priors import GaussianPrior, WaveletPrior
from darkmapper_nb.wavelets import Wavelets

COMMAND = ["map", "shear.fits", "--errors", "--samples", "80", "--fwhm-arcmin", "600"]


def describe(module, names):
    """Each name, and each public member of a class, with its parameters."""

    def parameters(value):
        if not (inspect.isfunction(value) or inspect.ismethod(value)):
            return None
        found = inspect.signature(value).parameters.values()
        return [
            f"{one.name} {one.kind.name} {'required' if one.default is one.empty else one.default!r}" for one in found
        ]

    for name in names:
        value = getattr(module, name)
        yield name, parameters(value)
        if inspect.isclass(value) and value.__module__.startswith("darkmapper_nb"):
            for member in dir(value):
                if member == "__init__" or not member.startswith("_"):
                    yield f"{name}.{member}", parameters(getattr(value, member))


def objects():
    shear = dm.ShearMap(dm.HealpixGrid(2), np.arange(48) / 512 + 0j, np.ones(48) / 64, np.arange(48) > 4)
    return {
        "catalogue": dm.Catalogue("shapes.fits", survey="des-y1"),
        "shear": shear,
        "result": dm.MassMap(np.ones((1, 10), complex), shear, "wiener", GaussianPrior(np.ones(4))),
        "prior": WaveletPrior(Wavelets(8), 2.0),
        "recipe": dm.PaperRecipe(),
        "grid": dm.MWGrid(5),
    }


def batch_items():
    return {name: objects()[name] for name in ("catalogue", "shear")}


def batch_job(item, seed):
    return dm.reconstruct(item, method="sks") if isinstance(item, dm.ShearMap) else item.survey
