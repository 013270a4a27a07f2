"""The kernels of the sampler: proposals, their adaptation, the chains, and their diagnosis."""

import math
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import random
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.matrices import cholesky
from gputs._kernels.recursions import dot

STUDENT_SHARE = 0.3
LEAST_SHARE = 0.125
POWER_STEPS = 12


def _propose_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    root = np.tril(rng.standard_normal((3, 5, 5)), -1) + np.eye(5) / 2
    given = {"mean": rng.standard_normal((3, 5)), "centres": rng.standard_normal((12, 5))}
    return [random.example_draws(3, 7) | given | {"root": root, "width": 0.8}]


@kernel(
    header="posterior/propose.hpp",
    items="R",
    inputs=random.DRAW_INPUTS
    | {"mean": floats("N Q"), "root": floats("N Q Q"), "centres": floats("K Q")},
    scalars=random.DRAW_SCALARS | {"width": float},
    outputs={"points": floats("R Q"), "log_density": floats("R"), "threshold": floats("R")},
    scratch=lambda sizes: sizes.Q + 3,
    examples=_propose_examples,
)
def propose(
    mean: Array, root: Array, centres: Array, width: float, R: int, **draws: Any
) -> tuple[Array, Array, Array]:
    count, size = mean.shape
    centres = centres.reshape(count, -1, size)
    rows = np.arange(R) // draws["D"]
    u = random.uniforms_of(np.arange(1 + -(-size // 4)), **draws)
    z = random.normals_from(u[:, 4:])[:, :size]
    place = (u[:, 0] - STUDENT_SHARE).clip(0) / (1 - STUDENT_SHARE) * centres.shape[1]
    about = centres[rows, place.astype(np.int64).clip(max=centres.shape[1] - 1)]
    stretch = np.sqrt(-1 / np.log(u[:, 1:2]))
    z = np.where(u[:, :1] < STUDENT_SHARE, stretch * z, about + width * z)
    points = mean[rows] + sum(root[rows, :, j] * z[:, j, None] for j in range(size))
    half = size / 2
    tails = (1 + half) * np.log1p((z**2).sum(axis=1) / 2)
    of_student = math.lgamma(1 + half) - half * np.log(2 * np.pi) - tails
    offset = -half * np.log(2 * np.pi * width**2) - of_student
    of_normals = sum(
        np.exp(offset - ((z - each[rows]) ** 2).sum(axis=1) / (2 * width**2))
        for each in centres.swapaxes(0, 1)
    )
    ratio = STUDENT_SHARE + (1 - STUDENT_SHARE) * of_normals / centres.shape[1]
    logdet = dot(np.log(np.einsum("nii->in", root)), 1.0)
    return points, of_student + np.log(ratio) - logdet[rows], np.log(u[:, 3])


def _adapt_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    log_weight = rng.standard_normal((5, 60)) * np.array([[0.3], [1], [5], [100], [1]])
    log_weight[4, ::3] = -np.inf
    points = rng.standard_normal((5, 60, 3))
    return [{"points": points, "log_weight": log_weight, "shrink": 0.6, "J": 4}]


@kernel(
    header="posterior/adapt.hpp",
    items="N",
    inputs={"points": floats("N D Q"), "log_weight": floats("N D")},
    scalars={"shrink": float},
    outputs={
        "mean": floats("N Q"),
        "root": floats("N Q Q"),
        "centres": floats("N J Q"),
        "share": floats("N"),
    },
    scratch=lambda sizes: 2 * sizes.D + sizes.Q * (sizes.Q + 3) + sizes.J,
    examples=_adapt_examples,
)
def adapt_proposal(points: Array, log_weight: Array, shrink: float, J: int) -> tuple[Array, ...]:
    count, draws, size = points.shape
    logs = log_weight - log_weight.max(axis=1, keepdims=True)
    least = np.minimum(LEAST_SHARE * draws, np.isfinite(logs).sum(axis=1) / 2)
    low, high, halvings = np.zeros(count), np.full(count, 30.0), np.zeros(count)
    for step in range(POWER_STEPS + 1):
        weight = np.exp(2 ** -halvings[:, None] * logs)
        weight /= weight.sum(axis=1, keepdims=True)
        effective = 1 / (weight**2).sum(axis=1)
        if not step:
            share = effective / draws
        high = np.where(effective >= least, halvings, high)
        low = np.where(effective >= least, low, halvings)
        halvings = (low + high) / 2
    mean = (weight[:, None] @ points)[:, 0]
    apart = points - mean[:, None]
    root = cholesky((weight[..., None] * apart).mT @ apart)
    passed = weight.cumsum(axis=1)[:, None, :-1] * J < np.arange(J)[:, None] + 0.5
    centres = np.take_along_axis(apart, passed.sum(axis=2)[..., None], axis=1)
    for i in range(size):
        centres[..., i] -= (root[:, None, i, :i] * centres[..., :i]).sum(axis=2)
        centres[..., i] /= root[:, None, i, i]
    return mean, root, shrink * centres, share


def _chain_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    log_weight = rng.standard_normal((9, 30))
    log_weight[:, ::4] = -np.inf
    current = np.r_[-np.inf, rng.standard_normal(8)]
    return [
        {"log_weight": log_weight, "threshold": np.log(rng.random((9, 30))), "current": current}
    ]


@kernel(
    header="posterior/chains.hpp",
    items="N",
    inputs={"log_weight": series("N S"), "threshold": series("N S"), "current": floats("N")},
    outputs={"picks": ints("N S"), "last": floats("N")},
    scratch=lambda sizes: 0,
    examples=_chain_examples,
)
def run_chains(log_weight: Array, threshold: Array, current: Array) -> tuple[Array, Array]:
    picks = np.full(log_weight.shape, -1)
    for step, offered in enumerate(log_weight.T):
        moves = offered - current > threshold[:, step]
        current = np.where(moves, offered, current)
        picks[moves, step] = step
    return np.maximum.accumulate(picks, axis=1), current


def _diagnose_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    draws = rng.standard_normal((7, 3, 41))
    draws[::2] = draws[::2].cumsum(axis=2)
    draws[3] = 2
    return [{"draws": draws}]


@kernel(
    header="posterior/diagnose.hpp",
    items="N",
    inputs={"draws": series("N C D")},
    outputs={"rhat": floats("N"), "ess": floats("N")},
    scratch=lambda sizes: 2 * sizes.C * (sizes.D + 8),
    examples=_diagnose_examples,
)
def diagnose_chains(draws: Array) -> tuple[Array, Array]:
    count = draws.shape[2] // 2
    halves = np.hstack([draws[..., :count], draws[..., -count:]]) - draws[:, :1, :1]
    means = halves.mean(axis=2, keepdims=True)
    power = abs(np.fft.rfft(halves - means, 2 * count)) ** 2
    acov = np.fft.irfft(power.mean(axis=1))[:, : count // 2 * 2] / count
    within = acov[:, :1] * count / (count - 1)
    whole = acov[:, :1] + means.var(axis=1, ddof=1)
    rho = 1 - (within - acov) / whole
    rho[:, 0] = 1
    pairs = np.minimum.accumulate(np.fmax(rho[:, ::2] + rho[:, 1::2], 0), axis=1)
    size = halves[0].size / np.maximum(2 * pairs.sum(axis=1) - 1, 0.5)
    return np.sqrt(whole / within)[:, 0], np.where(whole[:, 0] > 0, size, np.nan)
