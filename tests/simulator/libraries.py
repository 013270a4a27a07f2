"""The parts of cuBLAS and cuFFT that CuPy calls for gputs, with NumPy's arithmetic."""

import ctypes
import math

import numpy as np

from tests.simulator.calls import Address, Int, Library, Size, put
from tests.simulator.device import hardware

BLAS_ALLOCATION_FAILED = 3
FFT_ALLOCATION_FAILED, FFT_INVALID_VALUE, FFT_INVALID_SIZE = 2, 4, 8
DATA_TYPES = {0: np.float32, 1: np.float64, 4: np.complex64, 5: np.complex128}
# cuFFT leaves a real transform undefined unless its first and Nyquist terms are real.
NOT_HERMITIAN = 1e-8

blas = Library("cublasDestroy", "cublasSetStream", "cublasSetMathMode")
fft = Library("cufftSetAutoAllocation", "cufftSetWorkArea", "cufftSetStream")
_plans = {}


def _array(address, dtype, *shape):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address), dtype).reshape(shape)


def _matrix(address, dtype, rows, columns, stride, operation=0):
    """A column-major matrix, as it is after no operation, a transpose, or a conjugate one."""
    if operation:
        stored = _matrix(address, dtype, columns, rows, stride).T
        return stored.conj() if operation == 2 else stored
    assert stride >= rows
    size = np.dtype(dtype).itemsize
    first = _array(address, dtype, 1)
    return np.lib.stride_tricks.as_strided(first, (rows, columns), (size, size * stride))


def _count_library_call(values, dtype):
    hardware.events["array operations"] += 1
    hardware.events["library bytes"] += values * np.dtype(dtype).itemsize


def _multiply(dtype, operations, sizes, factors, strides, addresses):
    """C = alpha A B for each triple of addresses. CuPy has no use for beta."""
    if len(addresses) > hardware.largest_product:
        return BLAS_ALLOCATION_FAILED
    m, n, k = sizes
    alpha, beta = (_array(each, dtype, 1)[0] for each in factors)
    assert beta == 0
    with np.errstate(all="ignore"):
        for a, b, c in addresses:
            left = _matrix(a, dtype, m, k, strides[0], operations[0])
            right = _matrix(b, dtype, k, n, strides[1], operations[1])
            # In order, since the rounding of the host's BLAS depends on where its arrays lie.
            terms = left[:, :, None] * right
            _matrix(c, dtype, m, n, strides[2])[...] = alpha * terms.cumsum(axis=1)[:, -1]
    return _count_library_call(len(addresses) * (m * k + k * n + m * n), dtype)


@blas
def cublasCreate(out):
    put(out, 8, Address)


@blas
def cublasGetMathMode(handle, out):
    put(out, 0)


# fmt: off
@blas
def cublasGemmStridedBatchedEx(
    handle, op_a: Int, op_b: Int, m: Int, n: Int, k: Int, alpha,
    a, a_type: Int, lda: Int, a_step, b, b_type: Int, ldb: Int, b_step, beta,
    c, c_type: Int, ldc: Int, c_step, count: Int,
):
    dtype = DATA_TYPES[c_type]
    size = np.dtype(dtype).itemsize
    addresses = [
        (a + j * a_step * size, b + j * b_step * size, c + j * c_step * size) for j in range(count)
    ]
    return _multiply(dtype, (op_a, op_b), (m, n, k), (alpha, beta), (lda, ldb, ldc), addresses)


@blas
def cublasGemmEx(
    handle, op_a: Int, op_b: Int, m: Int, n: Int, k: Int, alpha,
    a, a_type: Int, lda: Int, b, b_type: Int, ldb: Int, beta, c, c_type: Int, ldc: Int,
):
    dtype = DATA_TYPES[c_type]
    return _multiply(dtype, (op_a, op_b), (m, n, k), (alpha, beta), (lda, ldb, ldc), [(a, b, c)])


def _batched_product(dtype):
    def multiply(
        handle, op_a: Int, op_b: Int, m: Int, n: Int, k: Int, alpha,
        a, lda: Int, b, ldb: Int, beta, c, ldc: Int, count: Int,
    ):
        tables = [_array(each, np.uint64, count).tolist() for each in (a, b, c)]
        addresses = [*zip(*tables, strict=True)]
        return _multiply(dtype, (op_a, op_b), (m, n, k), (alpha, beta), (lda, ldb, ldc), addresses)

    return multiply
# fmt: on


def _factor(handle, n: Int, a, lda: Int, pivots, info, count: Int):
    """CuPy only factors in order to invert, so the matrices are left for the inversion."""
    _array(info, np.int32, count)[...] = 0


def _batched_inverse(dtype):
    def invert(handle, n: Int, a, lda: Int, pivots, c, ldc: Int, info, count: Int):
        tables = [_array(each, np.uint64, count).tolist() for each in (a, c)]
        for given, result in zip(*tables, strict=True):
            try:
                inverse = np.linalg.inv(_matrix(given, dtype, n, n, lda))
            except np.linalg.LinAlgError:
                inverse = np.nan
            _matrix(result, dtype, n, n, ldc)[...] = inverse
        _array(info, np.int32, count)[...] = 0
        _count_library_call(2 * count * n * n, dtype)

    return invert


for _letter, _dtype in (("D", np.float64), ("Z", np.complex128)):
    blas.functions[f"cublas{_letter}gemmBatched"] = _batched_product(_dtype)
    blas.functions[f"cublas{_letter}getrfBatched"] = _factor
    blas.functions[f"cublas{_letter}getriBatched"] = _batched_inverse(_dtype)


@fft
def cufftGetVersion(out):
    put(out, 12_000)


@fft
def cufftCreate(out):
    handle = max(_plans, default=0) + 1
    _plans[handle] = None
    put(out, handle)


@fft
def cufftDestroy(handle: Int):
    del _plans[handle]


@fft
def cufftMakePlan1d(handle: Int, length: Int, kind: Int, batch: Int, work_bytes):
    if length < 1 or batch < 1:
        return FFT_INVALID_SIZE
    if length * batch > hardware.largest_transform:
        return FFT_ALLOCATION_FAILED
    _plans[handle] = batch, length
    hardware.events["plans"] += 1
    return put(work_bytes, 16 * length * batch, Size)


def _transform(compute):
    def execute(handle: Int, source, target, direction: Int):
        if source % 16 or target % 16:
            return FFT_INVALID_VALUE
        batch, length = _plans[handle]
        with np.errstate(all="ignore"):
            compute(source, target, batch, length, direction)
        return _count_library_call(2 * batch * length, np.float64)

    return execute


def _from_real(source, target, batch, length, direction):
    values = _array(source, float, batch, length)
    _array(target, complex, batch, length // 2 + 1)[...] = np.fft.rfft(values)


def _to_real(source, target, batch, length, direction):
    terms = _array(source, complex, batch, length // 2 + 1)
    ends = terms[:, :1] if length % 2 else terms[:, [0, -1]]
    if (abs(ends.imag).max(axis=1) > NOT_HERMITIAN * abs(terms).max(axis=1)).any():
        hardware.faults.append("cuFFT was asked for the real transform of what has none")
    _array(target, float, batch, length)[...] = np.fft.irfft(terms, length, norm="forward")
    terms[...] = np.nan  # cuFFT may overwrite them.


def _complex(source, target, batch, length, direction):
    values = _array(source, complex, batch, length)
    result = np.fft.fft(values) if direction < 0 else np.fft.ifft(values, norm="forward")
    _array(target, complex, batch, length)[...] = result


fft.functions |= {
    "cufftExecD2Z": _transform(_from_real),
    "cufftExecZ2D": _transform(_to_real),
    "cufftExecZ2Z": _transform(_complex),
}
