"""Where a search begins, its first curvature, and the invertible form of where it ends."""

import dataclasses

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._backends.base import Backend
from gputs._models.vector import process
from gputs._models.vector.objectives import Sample
from gputs._models.vector.parameters import Parts, Shape
from gputs._numerics.matrices import (
    by_lag,
    cholesky,
    diagonal,
    host_inverse,
    shrunk,
    spectral_radius,
    weighted,
)
from gputs._stats.lagged import lagged, padded_factor

EXTRA_LAGS = 4  # Of the long autoregression whose errors stand in for the true ones.
FREQUENCIES, MOST_REDUCTIONS = 24, 60


def _ridge(r: Array, k: int, count: Array) -> tuple[Array, Array]:
    """The last k columns' coefficients (n, k, C) on the others, and the errors' covariance."""
    gram = r.mT @ r + np.eye(r.shape[1])
    coefficients = gram[:, -k:, :-k] @ host_inverse(gram[:, :-k, :-k])
    return coefficients, (gram[:, -k:, -k:] - coefficients @ gram[:, :-k, -k:]) / count[
        :, None, None
    ]


def is_singular(backend: Backend, sample: Sample) -> Array:
    """Whether the terms and variables are collinear where all are observed, if that is often."""
    xp, (_, steps, k) = backend.xp, sample.y.shape
    whole = inside(sample.length, steps) & ~xp.isnan(sample.y).any(axis=2)
    data = xp.where(whole[..., None], xp.concatenate([sample.z, sample.y], axis=2), 0.0)
    r = padded_factor(backend, data, sample.length, [(v, 0) for v in range(data.shape[2])])
    count = to_host(whole.sum(axis=1))
    flat = to_host((xp.where(xp.isnan(sample.y), 0.0, sample.y) == 0).all(axis=1).any(axis=1))
    return flat | (diagonal(r) <= 1e-7 * np.sqrt(count)[:, None]).any(axis=1) & (
        count > k + data.shape[2]
    )


def starting_points(backend: Backend, shape: Shape, sample: Sample) -> Array:
    """(n, J, P): Hannan and Rissanen's estimate, with zeros for gaps, and then its rivals."""
    xp, k, fixed, count = backend.xp, shape.k, shape.fixed, to_host(sample.length)
    y = xp.where(xp.isnan(sample.y), 0.0, sample.y)
    data, own = xp.concatenate([y, sample.z], axis=2), range(k)

    def regress(data: Array, p: int, q: int) -> Parts:
        columns = [(k + j, 0) for j in range(fixed)] + lagged(own, p)
        columns += lagged(range(k + fixed, 2 * k + fixed), q) + [(v, 0) for v in own]
        found, sigma = _ridge(padded_factor(backend, data, sample.length, columns), k, count)
        terms, ar, ma = np.split(found, [fixed, fixed + p * k], axis=2)
        d = np.zeros((len(found), k * shape.fractional))
        return Parts(terms, by_lag(ar, p), by_lag(ma, q), d, cholesky(sigma))

    first = regress(data, shape.p + shape.q + EXTRA_LAGS if shape.q else shape.p, 0)
    starts = [dataclasses.replace(first, ar=shrunk(first.ar))]
    if shape.q:
        errors = process.apply_ar(backend.array(first.ar), y)
        errors -= weighted(backend.array(first.fixed), sample.z)
        both = regress(xp.concatenate([data, errors], axis=2), shape.p, shape.q)
        plain = regress(data, shape.p, 0)
        starts = [
            dataclasses.replace(both, ar=shrunk(both.ar), ma=-shrunk(-both.ma)),
            dataclasses.replace(plain, ar=shrunk(plain.ar), ma=0 * both.ma),
        ]
    if shape.fractional:  # Persistence can be put down to d or to a root near 1.
        base = dataclasses.replace(starts[0], fixed=regress(data, 0, 0).fixed)
        starts = [dataclasses.replace(base, ar=base.ar / 2, d=base.d + 0.25), base][
            : 1 + bool(shape.p)
        ]
    return np.stack([shape.join(each) for each in starts], axis=1)


def root_information(root: Array) -> Array:
    """Of one observation, about the lower triangle of the Cholesky factor."""
    inverse, (i, j) = host_inverse(root), np.tril_indices(root.shape[1])
    precision, mixed = inverse.mT @ inverse, inverse[:, j, i[:, None]]
    return precision[:, i[:, None], i] * (j[:, None] == j) + mixed * mixed.mT


def information(shape: Shape, parts: Parts, count: Array) -> Array:
    """On the host: (n, P, P) Fisher's, by Whittle's formula on a coarse grid.

    The derivative of the errors by each AR, MA or d parameter is a filter of rank one, u v', so
    entry (a, b) is the mean of (v(a) Sigma v(b)*) (u(b)* inverse(Sigma) u(a)).
    """
    at = shape.places
    omega = np.pi * (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES
    powers, whitening = process.powers_of(omega, shape), host_inverse(parts.root)[:, None]
    phi, theta = process.polynomial_at(-parts.ar, powers), process.polynomial_at(parts.ma, powers)
    undone = whitening @ host_inverse(theta)
    of_errors = parts.root[:, None] + 0 * phi
    of_values = host_inverse(phi) @ theta @ of_errors
    lefts, rights, places = [], [], []
    for where, source in ((at.ar, of_values), (at.ma, of_errors)):
        lag, i, j = np.indices(where.shape).reshape(3, -1)
        lefts.append(undone.mT[:, :, i] * powers[:, lag, None])
        rights.append(source[:, :, j])
        places.append(where.ravel())
    if shape.fractional:
        lefts.append(-(undone @ phi).mT * np.log(1 - np.exp(-1j * omega))[:, None, None])
        rights.append(of_values)
        places.append(at.d)
    left, right = (np.ascontiguousarray(np.concatenate(each, axis=2)) for each in (lefts, rights))
    result, where = np.zeros((len(count), shape.size, shape.size)), np.concatenate(places)
    for f in range(FREQUENCIES):
        u, v = left[:, f], right[:, f]
        result[:, where[:, None], where] += (
            (u @ u.conj().mT) * (v @ v.conj().mT)
        ).real / FREQUENCIES
    result[:, at.root[:, None], at.root] = root_information(parts.root)
    gain = undone[:, 0] @ phi[:, 0] if shape.fractional else undone[:, 0]
    for term, where in enumerate(at.fixed.T):
        each = gain if term < shape.deterministic else whitening[:, 0]
        result[:, where[:, None], where] = (each.conj().mT @ each).real
    return result * count[:, None, None]


def invertible(parts: Parts) -> Parts:
    """On the host: the same spectrum, with no MA root inside the unit circle.

    In blocks of q steps the MA is of order one, and the covariance X of its innovations solves
    X + G1 inverse(X) G1' = G0, which cyclic reduction (Meini 2002) gives.
    """
    rows, (_, q, k, _) = np.flatnonzero(spectral_radius(-parts.ma) > 1), parts.ma.shape
    if not len(rows):
        return parts
    psi = np.concatenate([parts.root[rows, None], parts.ma[rows] @ parts.root[rows, None]], axis=1)
    acov = [(psi[:, h:] @ psi[:, : max(q + 1 - h, 0)].mT).sum(axis=1) for h in range(2 * q)]
    pairs = [[s - t for t in range(q)] for s in range(q)]
    x = middle = np.block([[acov[h] if h >= 0 else acov[-h].mT for h in row] for row in pairs])
    link, done = (
        np.block([[acov[q + h] for h in row] for row in pairs]),
        np.zeros((len(rows), 1, 1), bool),
    )
    for _ in range(MOST_REDUCTIONS):
        inverse = host_inverse(middle)
        fall = link @ inverse @ link.mT
        done |= ~(abs(fall).max(axis=(1, 2), keepdims=True) > 1e-15)
        x, middle = np.where(done, x, x - fall), middle - fall - link.mT @ inverse @ link
        link = link @ inverse @ link
    column = cholesky(x)[:, :, :k].reshape(len(rows), q, k, k)
    inverse, ma, root = host_inverse(column[:, 0]), parts.ma.copy(), parts.root.copy()
    ma[rows, :-1], ma[rows, -1] = column[:, 1:] @ inverse[:, None], acov[q] @ inverse.mT @ inverse
    root[rows] = column[:, 0]
    ma[rows] = -shrunk(-ma[rows], 1.0)  # Rounding can leave a root on the wrong side of the circle.
    return dataclasses.replace(parts, ma=ma, root=root)
