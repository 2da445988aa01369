import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits


def save_mat73(path, **variables):
    """Write what MATLAB's ``save -v7.3`` does: a user block, then column-major datasets."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def store(name, value):
            if isinstance(value, list):
                references = [store(f"#refs#/{name}{i}", cell).ref for i, cell in enumerate(value)]
                dataset = file.create_dataset(name, data=[references], dtype=h5py.ref_dtype)
                dataset.attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                dataset = file.create_dataset(name, data=value.T)
                dataset.attrs["MATLAB_class"] = np.bytes_("double")
            return dataset

        for name, value in variables.items():
            store(name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_npy(path, array):
    with open(path, "wb") as stream:
        np.save(stream, array)


def save_fz(path, array):
    image = fits.CompImageHDU(array, compression_type="GZIP_1", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(path)


WRITERS = {
    "plain.npy": save_npy,
    "BIG_ENDIAN.NPY": lambda path, a: save_npy(path, a.astype(a.dtype.newbyteorder(">"))),
    "fortran.npy": lambda path, a: save_npy(path, np.asfortranarray(a)),
    "with_scalar.npz": lambda path, a: np.savez_compressed(path, psf=a, exposure=30.0, note="x"),
    "v5.MAT": lambda path, a: scipy.io.savemat(str(path), {"psf": a, "n": 3}, appendmat=False),
    "struct.mat": lambda path, a: scipy.io.savemat(path, {"s": {"psf": a, "name": "x"}}),
    "v73.mat": lambda path, a: save_mat73(path, psf=a),
    "little.tif": lambda path, a: tifffile.imwrite(path, a, photometric="minisblack"),
    "BIG.TIFF": lambda path, a: tifffile.imwrite(
        path, a, byteorder=">", bigtiff=True, compression="zlib", photometric="minisblack"
    ),
    "primary.FITS": lambda path, a: fits.writeto(path, a),
    "zipped.fits.gz": lambda path, a: fits.writeto(path, a),
    "tiled.fits.fz": save_fz,
}


@pytest.fixture(params=WRITERS)
def save_in_any_format(request, tmp_path):
    def save(array):
        WRITERS[request.param](tmp_path / request.param, array)
        return tmp_path / request.param

    return save


@pytest.fixture
def mat73():
    return save_mat73


@pytest.fixture
def psfs(rng):
    """Five asymmetric, non-square PSFs of unit sum."""
    stack = rng.random((5, 7, 9))
    return stack / stack.sum(axis=(1, 2), keepdims=True)
