"""Slow, dense and obviously right versions of what opframe computes."""

import numpy as np

import opframe

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def random(rng, shape, dtype=np.float64):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def tolerance(dtype):
    return 2e-5 if np.finfo(dtype).bits == 32 else 1e-12


def assert_close(actual, expected, tol=1e-12):
    assert np.shape(actual) == np.shape(expected)
    assert np.linalg.norm(np.ravel(actual - expected)) <= tol * np.linalg.norm(np.ravel(expected))


def source_pixel(index, size, boundary):
    if boundary == "periodic":
        return index % size
    if boundary == "edge":
        return min(max(index, 0), size - 1)
    if boundary == "reflect":
        index %= 2 * size
        return index if index < size else 2 * size - 1 - index
    return index if 0 <= index < size else None


def blur_matrix(kernels, weights, origin=None, boundary="zero", order="weight-convolve"):
    """The matrix of a product-convolution, entry by entry from its definition."""
    dims, widths = weights.shape[1:], kernels.shape[1:]
    origin = np.array(widths) // 2 if origin is None else np.array(origin)
    rows = []
    for pixel in np.ndindex(dims):
        row, complete = np.zeros(dims, np.result_type(kernels, weights, float)), True
        for tap in np.ndindex(widths):
            reach = np.array(pixel) - tap + origin
            source = tuple(source_pixel(i, n, boundary) for i, n in zip(reach, dims, strict=True))
            if None in source:
                complete = False
                continue
            owner = source if order == "weight-convolve" else pixel
            row[source] += kernels[:, *tap] @ weights[:, *owner]
        if complete or boundary != "valid":
            rows.append(row.ravel())
    return np.array(rows)


def low_rank_family(rng, count=6, shape=(14, 11), terms=3, dtype=np.float64, decay=0.7):
    """Operators whose factors share decaying spectra."""
    spans = [
        np.linalg.qr(random(rng, (n, min(n, 60)), dtype))[0] * decay ** np.arange(min(n, 60))
        for n in shape
    ]
    return [
        opframe.LowRank(
            *((span @ random(rng, (span.shape[1], terms), dtype)).astype(dtype) for span in spans)
        )
        for _ in range(count)
    ]


def blur_family(rng, count=5, dims=(12, 9), width=(3, 4), dtype=np.float64, **options):
    positions = [np.linspace(0, n - 1, 3) for n in dims]
    return [
        opframe.ProductConvolution.from_psf_grid(
            random(rng, (3,) * len(dims) + width, dtype), positions, dims, **options
        )
        for _ in range(count)
    ]


def factored(op):
    """The matrix T(H) of a low-rank or product-convolution operator."""
    if isinstance(op, opframe.LowRank):
        left, right = op.left, op.right
    else:
        left, right = (part.reshape(len(part), -1).T for part in (op.kernels, op.weights))
    return left.astype(np.result_type(left, float)) @ right.T


def project_dense(matrix, left, right):
    """The best ``core`` for ``left @ core @ right.T``, and that approximation."""
    core = np.linalg.pinv(left) @ matrix @ np.linalg.pinv(right).T
    return core, left @ core @ right.T


def dense_errors(matrices, left, right):
    """Each matrix's distance from the subspace, and its norm."""
    distances = [np.linalg.norm(s - project_dense(s, left, right)[1]) for s in matrices]
    return np.array(distances), np.array([np.linalg.norm(s) for s in matrices])


def dense_error(operators, model):
    bases = (np.asarray(b, np.result_type(b, float)) for b in (model.subspace.E, model.subspace.F))
    distances, norms = dense_errors([factored(op) for op in operators], *bases)
    return np.linalg.norm(distances) / np.linalg.norm(norms)


def kernel_matrix(points, shift, power=1.0):
    return (np.linalg.norm(points[:, None] - points, axis=-1) + shift) ** -power


def hmatrix_family(rng, count=4, size=70, ndim=1, dtype=np.float64):
    points = rng.random((size, ndim))
    twist = np.exp(1j * points[:, :1]) if np.dtype(dtype).kind == "c" else 1 + points[:, :1]
    matrices = [
        twist * kernel_matrix(points, *rng.uniform([0.05, 0.5], [0.3, 1.5])) for _ in range(count)
    ]
    return [
        opframe.HMatrix.from_dense(matrix.astype(dtype), points, tol=1e-6, leaf_size=10)
        for matrix in matrices
    ]


def decam_family(data_dir, dims):
    table = np.load(data_dir / "decam" / "decam_psfex.npz")
    powers = table["powers"][:, ::-1]
    return [
        opframe.ProductConvolution.from_polynomial(b, powers, dims)
        for b in table["basis"].astype(float)
    ]
