"""Where a vector model's search begins, its first curvature, and the invertible form of its end."""

import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import Sizes, floats, ints, kernel
from gputs._kernels.matrices import cholesky, host_inverse, shrunk, spectral_radius
from gputs._kernels.search import StateParts, opened, state_width
from gputs._kernels.varma import SAMPLE
from gputs._kernels.vector_parts import (
    EXAMPLE_LAYOUTS,
    LAYOUT,
    Layout,
    Parts,
    example_points,
    parts_scratch,
    roots_scratch,
)
from gputs._status import Status

EXTRA_LAGS = 4  # Of the long autoregression whose errors stand in for the true ones.
FREQUENCIES = 24
MOST_REDUCTIONS = 60


def count_rivals(layout: Layout) -> int:
    return int(bool(layout.q or (layout.fractional and layout.p)))


def _lags(values: Array, order: int) -> list[Array]:
    steps = values.shape[1]
    return [np.pad(values, ((0, 0), (lag + 1, 0), (0, 0)))[:, :steps] for lag in range(order)]


def _regress(
    y: Array, z: Array, errors: Array, length: Array, p: int, q: int
) -> tuple[Parts, Array]:
    """Return the ridge regression of y on z, p lags of y and q of the errors, and its residuals."""
    count, steps, k = y.shape
    columns = np.concatenate([z, *_lags(y, p), *_lags(errors, q), y], axis=2)
    columns = np.where(inside(length, steps)[..., None], columns, 0)
    gram = np.zeros((count, 1, 1)) + np.eye(columns.shape[2])
    for row in columns.swapaxes(0, 1):  # In order, so that padding changes nothing.
        gram += row[:, :, None] * row[:, None]
    found = gram[:, -k:, :-k] @ host_inverse(gram[:, :-k, :-k])
    sigma = (gram[:, -k:, -k:] - found @ gram[:, :-k, -k:]) / length[:, None, None]
    fixed, lags = np.split(found, [z.shape[2]], axis=2)
    lags = lags.reshape(count, k, p + q, k).swapaxes(1, 2)
    parts = Parts(fixed, shrunk(lags[:, :p]), -shrunk(-lags[:, p:]), y[:, 0, :0], cholesky(sigma))
    return parts, y - (found[:, None] @ columns[:, :, :-k, None])[..., 0]


def _starts_scratch(sizes: Sizes) -> int:
    width = sizes.F + sizes.k * (sizes.p + sizes.q + 1 + EXTRA_LAGS)
    of_data = sizes.T * (sizes.F + 2 * sizes.k)
    return of_data + width * (width + sizes.k + 1) + 2 * parts_scratch(sizes) + roots_scratch(sizes)


def _starts_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for layout in EXAMPLE_LAYOUTS:
        y = rng.standard_normal((9, 40, layout.k))
        y[3] += 1.1 ** np.arange(40)[:, None]
        y[4, 5, 0] = np.nan
        sample = {"y": y, "z": rng.random((9, 40, layout.fixed)), "length": rng.integers(30, 41, 9)}
        wanted = {"status": np.arange(9) // 8, "P": layout.size, "J": count_rivals(layout)}
        cases.append(sample | wanted | layout.arguments)
    return cases


@kernel(
    header="varma/starts.hpp",
    items="N",
    inputs=SAMPLE | {"status": ints("N")},
    scalars=LAYOUT,
    outputs={"first": floats("N P"), "rivals": floats("N J P")},
    scratch=_starts_scratch,
    examples=_starts_examples,
)
def vector_starts(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    steps = np.where(np.isnan(a.y), 0, np.arange(a.y.shape[1])[:, None])
    y = np.take_along_axis(a.y, np.maximum.accumulate(steps, axis=1), axis=1)
    y = np.where(np.isnan(y), 0, y)
    first = plain = _regress(y, a.z, y, a.length, a.p, 0)[0]
    if a.q:
        errors = _regress(y, a.z, y, a.length, a.p + a.q + EXTRA_LAGS, 0)[1]
        first = _regress(y, a.z, errors, a.length, a.p, a.q)[0]
        plain = dataclasses.replace(plain, ma=np.zeros(first.ma.shape))
    if a.fractional:
        of_mean = _regress(y, a.z, y, a.length, 0, 0)[0].fixed
        plain = dataclasses.replace(plain, fixed=of_mean, d=np.zeros((len(y), a.k)))
        first = dataclasses.replace(plain, ar=plain.ar / 2, d=plain.d + 0.25)
    points = np.stack([Layout.of(a).join(each) for each in (first, plain)], axis=1)
    points[a.status != Status.OK] = np.nan
    return points[:, 0].copy(), points[:, 1 : 1 + a.J].copy()


def _root_information(root: Array) -> Array:
    """Return that of one observation about the lower triangle of the Cholesky factor."""
    whitening = host_inverse(root)
    i, j = np.tril_indices(root.shape[1])
    precision = whitening.mT @ whitening
    mixed = whitening[:, j, i[:, None]]
    return precision[:, i[:, None], i] * (j[:, None] == j) + mixed * mixed.mT


def _information_scratch(sizes: Sizes) -> int:
    width = sizes.k * (sizes.p + sizes.q + 1)
    return sizes.P**2 + parts_scratch(sizes) + 2 * width * (width + sizes.k) + 32 * sizes.k**2


def _information_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    problems = {"owner": np.arange(9) // 2, "active": np.arange(1, 9), "length": np.arange(30, 35)}
    return [
        problems | {"points": example_points(rng, layout)} | layout.arguments
        for layout in EXAMPLE_LAYOUTS
    ]


@kernel(
    header="varma/information.hpp",
    items="A",
    inputs={"points": floats("K P"), "owner": ints("K"), "active": ints("A"), "length": ints("N")},
    scalars=LAYOUT,
    outputs={"information": floats("A P P")},
    scratch=_information_scratch,
    examples=_information_examples,
)
def vector_information(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    layout = Layout.of(a)
    at = layout.places
    parts = layout.split(a.points[a.active])
    whitening = host_inverse(parts.root)
    result = np.zeros((len(a.active), layout.size, layout.size))
    where = np.concatenate([at.ar.ravel(), at.ma.ravel(), at.d])
    for f in range(FREQUENCIES):
        z = np.exp(-1j * np.pi * (f + 0.5) / FREQUENCIES)
        phi, theta = (
            sum(
                (each[:, j] * z ** (j + 1) for j in range(each.shape[1])),
                np.eye(a.k) + 0j * whitening,
            )
            for each in (-parts.ar, parts.ma)
        )
        undone = whitening @ host_inverse(theta)
        of_values = host_inverse(phi) @ theta @ parts.root
        lefts = []
        rights = []
        for places, source in ((at.ar, of_values), (at.ma, parts.root)):
            lag, i, j = np.indices(places.shape).reshape(3, -1)
            lefts.append(undone.mT[:, i])
            rights.append(source[:, j] * z ** (lag[:, None] + 1))
        if layout.fractional:
            lefts.append(-(undone @ phi).mT * np.log(1 - z))
            rights.append(of_values)
        u, v = (np.ascontiguousarray(np.concatenate(each, axis=1)) for each in (lefts, rights))
        result[:, where[:, None], where] += (
            (u @ u.conj().mT) * (v @ v.conj().mT)
        ).real / FREQUENCIES
        if f == 0:
            level = undone @ phi if layout.fractional else undone
    result[:, at.root[:, None], at.root] = _root_information(parts.root)
    for term, places in enumerate(at.fixed.T):
        gain = level if term < layout.deterministic else whitening
        result[:, places[:, None], places] = (gain.conj().mT @ gain).real
    return result * a.length[a.owner[a.active], None, None]


def _flipped(ma: Array, root: Array) -> tuple[Array, Array]:
    """Return the invertible MA side with the same autocovariances, and its Cholesky factor."""
    count, q, k, _ = ma.shape
    psi = np.concatenate([root[:, None], ma @ root[:, None]], axis=1)
    acov = [(psi[:, h:] @ psi[:, : max(q + 1 - h, 0)].mT).sum(axis=1) for h in range(2 * q)]
    pairs = [[s - t for t in range(q)] for s in range(q)]
    x = middle = np.block([[acov[h] if h >= 0 else acov[-h].mT for h in row] for row in pairs])
    link = np.block([[acov[q + h] for h in row] for row in pairs])
    moving = np.ones((count, 1, 1), bool)
    for _ in range(MOST_REDUCTIONS):
        undone = host_inverse(middle)
        fall = link @ undone @ link.mT
        moving &= (fall**2).sum(axis=(1, 2), keepdims=True) > 1e-30
        x = np.where(moving, x - fall, x)
        middle = middle - fall - link.mT @ undone @ link
        link = link @ undone @ link
    column = np.concatenate([x[:, k:, :k], acov[q]], axis=1)
    flipped = (column @ host_inverse(x[:, :k, :k])).reshape(ma.shape)
    return -shrunk(-flipped, 1.0), cholesky(x[:, :k, :k])


def states_at(points: Array) -> Array:
    """Return the states of searches that stand at these points."""
    size = points.shape[1]
    return opened(points, np.array([[-np.inf], [np.inf]]).repeat(size, 1), state_width(size))[0]


def _invertible_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for layout in EXAMPLE_LAYOUTS:
        points = example_points(rng, layout, 1.5)
        points[::2, -1] *= -1
        cases.append({"state": states_at(points), "P": layout.size} | layout.arguments)
    return cases


@kernel(
    header="varma/invertible.hpp",
    items="N",
    inputs={"state": floats("N W")},
    scalars=LAYOUT,
    outputs={"working": floats("N P")},
    scratch=lambda sizes: parts_scratch(sizes) + 16 * (sizes.q * sizes.k) ** 2,
    examples=_invertible_examples,
)
def invertible_form(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    layout = Layout.of(a)
    parts = layout.split(StateParts.of(a.state, a.P).point.T)
    if len(rows := np.flatnonzero(spectral_radius(-parts.ma) > 1)):
        parts.ma[rows], parts.root[rows] = _flipped(parts.ma[rows], parts.root[rows])
    signs = np.where(parts.root.diagonal(0, 1, 2) < 0, -1, 1)[:, None]
    return layout.join(dataclasses.replace(parts, root=parts.root * signs))
