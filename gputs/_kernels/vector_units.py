"""A vector model's way into standardised units, and its estimates' way back."""

import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, inside
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series
from gputs._kernels.matrices import spectral_radius
from gputs._kernels.recursions import dot
from gputs._kernels.search import Field, Outcome
from gputs._kernels.vector_parts import (
    EXAMPLE_LAYOUTS,
    LAYOUT,
    Layout,
    Parts,
    example_points,
    parts_scratch,
    roots_scratch,
)
from gputs._status import Status, has_params

EDGE = 1e-3
# With too many parameters the likelihood can rise for ever as AR and MA terms grow and cancel.
# In standardised units, an MA coefficient of this size is the edge of the space.
MA_LIMIT = 25.0
COLLINEAR_SHARE = 1e-14
COLLAPSED = 1e-6
UNITS = {"centre": floats("N C"), "scale": floats("N C")}


def _is_collinear(columns: Array, least: int) -> Array:
    """Return a mask (N,) from columns (T, C, N), which are NaN where there are no values."""
    whole = all_along(~np.isnan(columns), axis=1)
    count = whole.sum(axis=0)
    rest = np.where(whole[:, None], columns, 0)
    collinear = np.zeros(len(count), bool)
    for c in reversed(range(rest.shape[1])):
        products = dot(rest[:, : c + 1], rest[:, c, None])
        collinear |= products[c] <= COLLINEAR_SHARE * count
        rest[:, :c] -= products[:c] / products[c] * rest[:, c, None]
    return collinear & (count > least)


def _standardize_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.normal(5, 2, (9, 20, 2))
    y[1, :, 1] = 3 * y[1, :, 0]
    y[2, :, 0] = 4.5
    y[3, 4, 0] = y[4, :, 1] = np.nan
    x = rng.normal(1, 3, (9, 20, 1))
    x[5, 2] = np.nan
    case = {"y": y, "length": rng.integers(12, 21, 9)}
    return [case | {"x": x, "F": 3, "C": 5}, case | {"x": x[:, :, :0], "F": 0, "C": 2}]


@kernel(
    header="varma/standardize.hpp",
    items="N",
    inputs={"y": series("N T V"), "x": floats("N T R"), "length": ints("N")},
    outputs={
        "scaled": series("N T V"),
        "z": series("N T F"),
        **UNITS,
        "counts": floats("N V"),
        "status": ints("N"),
    },
    scratch=lambda sizes: sizes.C * sizes.T,
    examples=_standardize_examples,
)
def standardize_system(y: Array, x: Array, length: Array, F: int, C: int) -> tuple[Array, ...]:
    count, steps, k = y.shape
    made = (np.arange(steps)[:, None] + 1.0) ** np.arange(F - x.shape[2])
    within = inside(length, steps).T[:, None]
    columns = np.concatenate([y, np.broadcast_to(made, (count, *made.shape)), x], axis=2)
    columns = np.where(within, columns.transpose(1, 2, 0), np.nan)
    broken = (within & ~np.isfinite(columns[:, k:])).any(axis=(0, 1))
    present = ~np.isnan(columns)
    counts = present.sum(axis=0)
    peak = np.where(present, columns, -np.inf).max(axis=0)
    centred = (np.arange(C)[:, None] != k) & bool(made.shape[1])
    centre = np.where(centred, peak + dot(np.where(present, columns - peak, 0), 1) / counts, 0)
    squares = dot(np.where(present, columns - centre, 0) ** 2, 1)
    scale = np.where((squares == 0) & (counts > 0), 1, np.sqrt(squares / counts))
    columns = (columns - centre) / scale

    overflowed = ~np.isfinite(scale[:k]).all(axis=0) & counts[:k].all(axis=0)
    singular = ((squares == 0) | (counts < 2))[:k].any(axis=0) | _is_collinear(columns, k + C)
    status = np.select(
        [broken | overflowed, singular], [Status.NOT_FINITE, Status.SINGULAR], Status.OK
    )
    scaled = np.where(within, columns, 0).transpose(2, 0, 1)
    found = scaled[:, :, :k], scaled[:, :, k:], centre.T, scale.T, 1.0 * counts[:k].T, status
    return tuple(map(np.ascontiguousarray, found))


@dataclasses.dataclass(frozen=True)
class UnitMap:
    """First public = unit * working. Then those at ``constants`` (S,) gain base - mix @ public."""

    unit: Array  # (n, P)
    constants: Array
    base: Array  # (n, S)
    mix: Array  # (n, S, P), zero in the columns of the constants.

    @classmethod
    def of(cls, layout: Layout, centre: Array, scale: Array) -> "UnitMap":
        k = layout.k
        at = layout.places
        own = scale[:, :k, None]
        ones = np.ones((len(scale), k, k))
        ar, ma = ((own / own.mT)[:, None].repeat(order, axis=1) for order in (layout.p, layout.q))
        d = ones[:, 0, : k * layout.fractional]
        unit = layout.join(Parts(own / scale[:, None, k:], ar, ma, d, own * ones))
        constants = at.fixed[:, : min(layout.deterministic, 1)].ravel()
        mix = np.zeros((len(scale), len(constants), layout.size))
        if len(constants):
            equation = np.arange(k)[:, None]
            mix[:, equation, at.fixed[:, 1:]] = centre[:, None, k + 1 :]
            mix[:, equation, at.ar] = 0 if layout.fractional else centre[:, None, None, :k]
        return cls(unit, constants, centre[:, : len(constants)], mix)

    def shift(self, params: Array) -> Array:
        return self.base - (self.mix * params[:, None]).sum(axis=2)

    def public_gradient(self, gradient: Array) -> Array:
        scaled = gradient / self.unit
        return scaled + (scaled[:, self.constants, None] * self.mix).sum(axis=1)


def _held(layout: Layout, working: Array, d_edge: float) -> Array:
    parts = layout.split(working)
    at = layout.places
    runaway = (abs(parts.ma) > 0.999 * MA_LIMIT).any(axis=(1, 2, 3)) & (layout.p > 0)
    held = np.zeros(working.shape, bool)
    for where, side in ((at.ar, parts.ar), (at.ma, -parts.ma)):
        held[:, where.ravel()] = (runaway | (spectral_radius(side) > 1 / (1 + EDGE)))[:, None]
    held[:, at.d] = abs(parts.d) > d_edge
    return held


def _edge_scratch(sizes: Sizes) -> int:
    return parts_scratch(sizes) + roots_scratch(sizes)


def _example_units(rng: np.random.Generator, layout: Layout) -> dict[str, Any]:
    centre, scale = rng.uniform(0.5, 2, (2, 9, layout.k + layout.fixed))
    return {"centre": centre, "scale": scale} | layout.arguments


def _estimates_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for layout in EXAMPLE_LAYOUTS:
        working = example_points(rng, layout, 0.7)
        working[3, -1] = 1e-7
        ends = {
            "working": working,
            "value": np.r_[np.nan, rng.random(8)],
            "state": 1.0 * rng.integers(1, 3, (9, len(Field))),
            "before": np.arange(9) // 8 * Status.NOT_FINITE,
            "counts": np.full((9, layout.k), 20.0),
            "d_edge": 0.49,
        }
        cases.append(ends | _example_units(rng, layout))
    return cases


@kernel(
    header="varma/estimates.hpp",
    items="N",
    inputs={
        "working": floats("N P"),
        "value": floats("N"),
        "state": floats("N W"),
        "before": ints("N"),
        "counts": floats("N V"),
        **UNITS,
    },
    scalars=LAYOUT | {"d_edge": float},
    outputs={
        "params": floats("N P"),
        "loglike": floats("N"),
        "status": ints("N"),
        "iterations": ints("N"),
    },
    scratch=lambda sizes: 3 * sizes.P + sizes.C + _edge_scratch(sizes),
    examples=_estimates_examples,
)
def vector_estimates(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    layout = Layout.of(a)
    units = UnitMap.of(layout, a.centre, a.scale)
    params = a.working * units.unit
    params[:, units.constants] += units.shift(params)
    loglike = -a.value - dot(a.counts.T, np.log(a.scale[:, : a.k].T))
    collapsed = ~(layout.split(a.working).root.diagonal(0, 1, 2) > COLLAPSED).all(axis=1)
    causes = [
        a.before != Status.OK,
        collapsed | ~np.isfinite(loglike),
        a.state[:, Field.OUTCOME] == Outcome.EXHAUSTED,
        _held(layout, a.working, a.d_edge).any(axis=1),
    ]
    status = np.select(
        causes, [a.before, Status.SINGULAR, Status.MAX_ITER, Status.BOUNDARY], Status.OK
    )
    params[~has_params(status)] = loglike[~has_params(status)] = np.nan
    iterations = np.where(a.before == Status.OK, a.state[:, Field.EVALUATIONS] - 1, 0)
    return params, loglike, status, iterations.astype(np.int64)


def _working_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        {"params": example_points(rng, layout, 0.7), "systems": np.arange(9), "d_edge": 0.49}
        | {"bounded": layout.p}
        | _example_units(rng, layout)
        for layout in EXAMPLE_LAYOUTS
    ]


@kernel(
    header="varma/working.hpp",
    items="N",
    inputs={"params": floats("N P"), "systems": ints("N"), **UNITS},
    scalars=LAYOUT | {"bounded": int, "d_edge": float},
    outputs={
        "working": floats("N P"),
        "held": ints("N P"),
        "rows": ints("N P"),
        "directions": ints("N P"),
    },
    scratch=lambda sizes: 3 * sizes.P + sizes.C + sizes.bounded * _edge_scratch(sizes),
    examples=_working_examples,
)
def vector_working(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    layout = Layout.of(a)
    units = UnitMap.of(layout, a.centre, a.scale)
    working = a.params.copy()
    working[:, units.constants] -= units.shift(a.params)
    working /= units.unit
    held = _held(layout, working, a.d_edge) if a.bounded else np.zeros(working.shape)
    rows, directions = np.meshgrid(a.systems, np.arange(layout.size), indexing="ij")
    return working, held.astype(np.int64), rows, directions


def _covariance_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for layout in EXAMPLE_LAYOUTS:
        roots = rng.standard_normal((9, layout.size, layout.size))
        roots[2, 4] = np.nan
        case = {"working": roots @ roots.mT, "Q": layout.size * layout.p}
        cases.append(case | _example_units(rng, layout))
    return cases


@kernel(
    header="varma/covariance.hpp",
    items="N",
    inputs={"working": floats("N P P"), **UNITS},
    scalars=LAYOUT,
    outputs={"covariance": floats("N Q Q"), "variances": floats("N P")},
    scratch=lambda sizes: sizes.P * (sizes.P + 1) + sizes.C,
    examples=_covariance_examples,
)
def vector_covariance(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    units = UnitMap.of(Layout.of(a), a.centre, a.scale)
    unknown = np.isnan(a.working)
    scaled = np.where(unknown, 0, a.working) * units.unit[:, :, None] * units.unit[:, None]
    scaled[:, units.constants] -= units.mix @ scaled
    scaled[:, :, units.constants] -= scaled @ units.mix.mT
    scaled[unknown] = np.nan
    return scaled[:, : a.Q, : a.Q], scaled.diagonal(0, 1, 2).copy()
