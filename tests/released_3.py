"""What made the runs in data/release_3, at commit 51d3269. Change nothing here: the files depend on it."""

import darkmapper_nb as dm

READ = ["shapes.fits", "--axes", "west-north", "--pixel-arcmin", "1"]
SAMPLE = ["--errors", "--samples", "80"]
PARTS = ["map", *READ, "--method", "lognormal", "--haloes", "--tracers", "tracers.fits", *SAMPLE]
REDUCED = ["map", *READ, "--method", "wiener", "--haloes", "--reduced-shear"]
WIENER = ["map", *READ, "--method", "wiener"]
JOINT = ["map", *READ, "--z-edges", "0,1,3", "--joint", "--tracers", "tracers.fits", *SAMPLE]
# Each run's command, and the loop and step at which it was killed.
KILLED = {
    "parts_map": (PARTS, "minimise", 2),
    "parts_chain": (PARTS, "chain", 60),
    "reduced_map": (REDUCED, "solve", 1),
    "wiener_map": (WIENER, "solve", 2),
    "joint_map": (JOINT, "minimise", 2),
    "joint_chain": (JOINT, "chain", 40),
}


def batch_job(item, seed):
    return dm.reconstruct(item, method="lognormal", haloes=True, tracers=dm.Tracers("tracers.fits"))


def batch_items():
    return {"field": dm.read_shear("shapes.fits", axes="west-north", pixel_arcmin=1)}
