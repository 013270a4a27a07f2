"""The NumPy statement of kernels/core/particles.hpp."""

from typing import Any, Protocol

import numpy as np

from gputs._arrays import Array
from gputs._kernels.random import uniforms_of

PARTICLES_A_BLOCK, WIDEST_STRIP = 16, 8
MEMBERS = 128


class ParticleModel(Protocol):
    """States and noise are (N, particles), and values (N, 1)."""

    def first(self, noise: Array) -> Array: ...
    def next(self, state: Array, noise: Array) -> Array: ...
    def log_density(self, y: Array, state: Array) -> Array: ...


def slots_for(particles: int) -> int:
    return particles + -particles % (PARTICLES_A_BLOCK * WIDEST_STRIP)


def particle_scratch(particles: int) -> int:
    return 4 * slots_for(particles) + MEMBERS


def _draws(t: int, particles: int, series: Array, **stream: Any) -> tuple[Array, Array]:
    """Return a step's offsets (N, 1) for resampling, and its noise (N, particles)."""
    groups = slots_for(particles) // PARTICLES_A_BLOCK
    uniforms = uniforms_of(np.array([t]), series, 0 * series, **stream, D=groups + 1)
    uniforms = uniforms.reshape(len(series), groups + 1, 4)
    radius = np.sqrt(-2 * np.log(uniforms[:, 1:]))
    angle = 2 * np.pi * (uniforms[:, 1:] * 2**26 % 1)
    cosine = radius * np.cos(angle)
    sine = radius * np.sin(angle)
    noise = np.stack([cosine, -cosine, sine, -sine], axis=3).transpose(0, 2, 3, 1)
    return uniforms[:, 0, :1], noise.reshape(len(series), -1)[:, :particles]


def _weighed(log_weight: Array) -> tuple[Array, Array]:
    """Return the weights over the largest, and the logarithm of their mean."""
    peak = log_weight.max(axis=1)
    weight = np.exp(log_weight - peak[:, None])
    return weight, peak + np.log(weight.mean(axis=1))


def particle_loglike(
    model: ParticleModel, y: Array, length: Array, particles: int, **stream: Any
) -> Array:
    """Return the estimates (N,). ``stream`` has the series, the keys and the purpose."""
    loglike = np.zeros(len(y))
    state, log_weight = np.zeros((2, len(y), particles))
    for t in range(length.max()):
        offset, noise = _draws(t, particles, **stream)
        value = np.where(t < length, y[:, t], np.nan)[:, None]
        state = model.next(state, noise) if t else model.first(noise)
        log_weight += np.where(np.isnan(value), 0, model.log_density(value, state))
        rows = np.flatnonzero(np.nan_to_num(log_weight, neginf=0).var(axis=1) > np.log(2))
        weight, log_mean = _weighed(log_weight[rows])
        sums = weight.cumsum(axis=1)
        places = (sums / sums[:, -1:] * particles + offset[rows]).astype(np.int64)
        copies = np.diff(places.clip(max=particles), prepend=0)
        state[rows] = state[rows].repeat(copies.ravel()).reshape(-1, particles)
        log_weight[rows] = 0
        loglike[rows] += log_mean
    return loglike + _weighed(log_weight)[1]
