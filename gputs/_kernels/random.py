"""Counter-based random numbers, as kernels/core/random.hpp has them, and resampling in blocks."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series

MULTIPLIERS = (0xD2E7470EE14C6C93, 0xCA5A826395121157)
KEY_STEPS = (0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B)
HALF = 0xFFFFFFFF

# The arguments by which a kernel knows its draws.
DRAW_INPUTS = {"series": ints("N"), "first": ints("N")}
DRAW_SCALARS = dict.fromkeys(("key", "second_key", "purpose", "D"), int)


def example_draws(count: int, draws: int) -> dict[str, Any]:
    rows = {"series": 2**40 * np.arange(count), "first": 3 * np.arange(count)}
    return rows | {"key": 2**62 + 5, "second_key": 7, "purpose": 1, "D": draws, "R": count * draws}


def _high_product(constant: int, words: Array) -> Array:
    low, high = words & HALF, words >> 32
    middle = high * (constant & HALF) + (low * (constant & HALF) >> 32)
    carry = low * (constant >> 32) + (middle & HALF)
    return high * (constant >> 32) + (middle >> 32) + (carry >> 32)


def uniforms_of(
    blocks: Array, series: Array, first: Array, key: int, second_key: int, purpose: int, D: int
) -> Array:
    """Return these blocks (N D, 4 B) of each draw's stream."""
    counter = blocks, (first[:, None] + np.arange(D)).reshape(-1, 1), series.repeat(D)[:, None]
    words: list[Array] = [each.astype(np.uint64) for each in np.broadcast_arrays(*counter, purpose)]
    for number in range(10):
        keys = [
            (own + number * step) % 2**64
            for own, step in zip((key, second_key), KEY_STEPS, strict=True)
        ]
        words = [
            _high_product(MULTIPLIERS[1], words[2]) ^ words[1] ^ keys[0],
            MULTIPLIERS[1] * words[2],
            _high_product(MULTIPLIERS[0], words[0]) ^ words[3] ^ keys[1],
            MULTIPLIERS[0] * words[0],
        ]
    return ((np.stack(words, axis=2) >> 12) + 0.5).reshape(len(series) * D, -1) * 2.0**-52


def normals_from(uniforms: Array) -> Array:
    radius = np.sqrt(-2 * np.log(uniforms[:, ::2]))
    angle = 2 * np.pi * uniforms[:, 1::2]
    pairs = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=2)
    return pairs.reshape(uniforms.shape)


@kernel(
    header="random/numbers.hpp",
    items="R",
    inputs=DRAW_INPUTS,
    scalars=DRAW_SCALARS | {"normal": int},
    outputs={"values": series("R W")},
    scratch=lambda sizes: 0,
    examples=lambda rng: [example_draws(3, 5) | {"W": 11, "normal": each} for each in (0, 1)],
)
def random_numbers(normal: int, R: int, W: int, **draws: Any) -> Array:
    uniforms = uniforms_of(np.arange(-(-W // 4)), **draws)
    return (normals_from(uniforms) if normal else uniforms)[:, :W]


def _block_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = example_draws(3, 5) | {"y": rng.standard_normal((3, 21, 2))}
    return [case | {"block": np.array([1.0, 4, 21]), "stationary": each} for each in (0, 1)]


@kernel(
    header="random/blocks.hpp",
    items="R",
    inputs=DRAW_INPUTS | {"y": floats("N T V"), "block": floats("N")},
    scalars=DRAW_SCALARS | {"stationary": int},
    outputs={"values": series("R T V")},
    scratch=lambda sizes: 0,
    examples=_block_examples,
)
def resample_blocks(y: Array, block: Array, stationary: int, R: int, **draws: Any) -> Array:
    steps = y.shape[1]
    size = block.repeat(draws["D"])[:, None]
    u = np.empty((R, 0))
    ends = np.zeros((R, 1), np.int64)
    while ends[:, -1].min() < steps:
        more = u.shape[1] // 4 + np.arange(int(steps / block.min()) // 2 + 1)
        u = np.hstack([u, uniforms_of(more, **draws)])
        geometric = np.minimum(1 + np.log(u[:, 1::2]) / np.log(1 - 1 / size), steps)
        lengths = np.where(stationary, geometric, size).astype(np.int64)
        ends = lengths.cumsum(axis=1)
    starts = (u[:, ::2] * (steps if stationary else steps + 1 - size)).astype(np.int64)
    taken = np.diff(np.minimum(ends, steps), prepend=0)
    offsets = np.repeat((starts - ends + lengths).ravel(), taken.ravel()).reshape(R, steps)
    return y[np.arange(R)[:, None] // draws["D"], (offsets + np.arange(steps)) % steps]
