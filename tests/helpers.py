"""Mock data, and dense references built from pyssht, pys2let and healpy alone."""

import subprocess
import sys
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from scipy.special import sph_harm_y

import darkmapper_nb as dm

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-c", "import sys; from darkmapper_nb.commands.cli import main; sys.exit(main())"]


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def assert_close(actual, expected, tolerance):
    """Agreement relative to the largest expected value."""
    scale = np.abs(expected).max()
    assert scale > 0
    assert np.abs(np.asarray(actual) - expected).max() <= tolerance * scale


def mock(bandlimit=16, grid=None, density=1.0, seed=0, masked=True):
    grid = grid or dm.HealpixGrid(bandlimit // 2)
    truth = dm.simulate.lognormal_kappa(bandlimit, seed=seed)
    depth = density * 3 ** np.cos(grid.centres()[1])
    mask = dm.simulate.euclid_mask(grid) if masked else None
    return truth, dm.simulate.observe(truth, grid, galaxies_per_arcmin2=depth, mask=mask, seed=seed)


def write_shear(path, shear, names=("G1", "G2", "SIGMA"), nest=False, **options):
    columns = np.where(shear.mask, [shear.shear.real, shear.shear.imag, shear.noise], hp.UNSEEN)
    columns = hp.reorder(columns, r2n=True) if nest else columns
    hp.write_map(path, columns, column_names=list(names), nest=nest, **{"dtype": np.float64} | options)
    return path


def mock_field(side=32, density=30.0, seed=0, pixel_arcmin=1.0):
    grid, rng = dm.PlaneGrid.around(side, pixel_arcmin, (10, 45)), np.random.default_rng(seed)
    truth, depth = dm.simulate.lognormal_patch(grid, seed=seed), density * rng.uniform(0.5, 1.5, grid.size)
    return truth, dm.simulate.observe(
        truth, grid, galaxies_per_arcmin2=depth, mask=rng.random(grid.size) < 0.85, seed=seed
    )


def write_images(path, wcs, **images):
    hdus = [fits.ImageHDU(image, wcs.to_header(), name=name) for name, image in images.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    return path


def dense_plane(shear, spectrum):
    """From the pixels of the padded box: the whitened matrix and data, the prior covariance, and the image's pixels."""
    grid, step = shear.grid, np.radians(shear.grid.pixel_arcmin / 60)
    size = np.prod(grid.padded)
    waves = np.fft.rfft2(np.eye(size).reshape(size, *grid.padded))
    k_x, k_y = np.meshgrid(np.fft.rfftfreq(grid.padded[1]), np.fft.fftfreq(grid.padded[0]))
    power = np.pad(spectrum[2:], (2, 0))[shear.space().degrees].reshape(k_x.shape) / step**2
    turn = np.exp(2j * np.arctan2(k_y, k_x)) * (np.hypot(k_x, k_y) > 0)
    kernels = turn.real, turn.imag * (k_x < 0.5) * (np.abs(k_y) < 0.5), power
    first, second, covariance = (np.fft.irfft2(waves * kernel, grid.padded).reshape(size, size) for kernel in kernels)
    top, left = (np.array(grid.padded) - grid.shape) // 2
    window = np.arange(size).reshape(grid.padded)[top : top + grid.shape[0], left : left + grid.shape[1]].ravel()
    noise, data = np.tile(shear.noise[shear.mask], 2), shear.shear[shear.mask]
    matrix = np.vstack([first[window[shear.mask]], second[window[shear.mask]]]) / noise[:, None]
    return matrix, np.concatenate([data.real, data.imag]) / noise, covariance, window


def pyssht():
    return pytest.importorskip("pyssht", reason="pyssht has no wheel for Python 3.14")


def pys2let():
    return pytest.importorskip("pys2let", reason="pys2let has no wheel for Python 3.14")


def to_ssht(alm, bandlimit):
    """All orders of a real field, in pyssht's layout."""
    flm = np.zeros(bandlimit**2, complex)
    for value, ell, m in zip(alm, *hp.Alm.getlm(bandlimit - 1), strict=True):
        flm[ell * (ell + 1) + m], flm[ell * (ell + 1) - m] = value, (-1) ** m * value.conjugate()
    return flm


def real_basis(bandlimit):
    """Coefficients of the L² − 4 orthonormal real harmonics, and the ℓ of each."""
    ell, m = hp.Alm.getlm(bandlimit - 1)
    unit = np.eye(ell.size, dtype=complex)
    zonal, others = (ell >= 2) & (m == 0), (ell >= 2) & (m > 0)
    basis = np.concatenate([unit[zonal], unit[others] / np.sqrt(2), 1j * unit[others] / np.sqrt(2)])
    return basis, np.concatenate([ell[zonal], ell[others], ell[others]])


def reference_shear(alm, grid, bandlimit):
    ell = np.arange(bandlimit)
    kernel = np.sqrt(np.maximum((ell + 2) * (ell - 1), 0) / np.maximum(ell * (ell + 1), 1))
    e_mode = hp.almxfl(alm, kernel)
    if grid.name == "mw":
        return pyssht().inverse(-to_ssht(e_mode, bandlimit), bandlimit, Spin=2).ravel()
    _, q, u = hp.alm2map([0 * e_mode, e_mode, 0 * e_mode], grid.resolution, lmax=bandlimit - 1)
    return q + 1j * u


def dense_data(shear, bandlimit, b_modes=False):
    """The whitened measurement matrix and data."""
    columns = np.array([reference_shear(alm, shear.grid, bandlimit) for alm in real_basis(bandlimit)[0]]).T
    columns = np.hstack([columns, 1j * columns]) if b_modes else columns
    matrix, data = (columns / shear.noise[:, None])[shear.mask], (shear.shear / shear.noise)[shear.mask]
    return np.vstack([matrix.real, matrix.imag]), np.concatenate([data.real, data.imag])


def dense_bands(prior):
    """For each scale, the matrix to its Gauss–Legendre samples, with their quadrature weights."""
    wavelets, bandlimit = prior.wavelets, prior.wavelets.bandlimit
    basis, basis_ell = real_basis(bandlimit)
    ell, m = hp.Alm.getlm(bandlimit - 1)
    scaling, scales = pys2let().axisym_wav_l(2, bandlimit, 0)
    for band, response in zip(wavelets.bands, [scaling, *scales.T], strict=True):
        if prior.whitening is not None and response[2:].any():
            tilted = response * prior.whitening
            response = tilted * np.linalg.norm(response[basis_ell]) / np.linalg.norm(tilted[basis_ell])
        rings, nphi = band.shape
        x, weights = np.polynomial.legendre.leggauss(rings)
        theta, phi = np.repeat(np.arccos(x[::-1]), nphi), np.tile(2 * np.pi * np.arange(nphi) / nphi, rings)
        harmonics = sph_harm_y(ell, m, theta[:, None], phi[:, None]) * np.where(m > 0, 2, 1)
        yield (harmonics @ basis.T).real * response[basis_ell], np.repeat(weights * 2 * np.pi / nphi, nphi)


def coordinates(alm, bandlimit):
    """A field's coordinates in `real_basis`, component after component."""
    doubled = np.where(hp.Alm.getlm(bandlimit - 1)[1] > 0, 2, 1)
    return (alm * doubled @ real_basis(bandlimit)[0].conj().T).real.ravel()
