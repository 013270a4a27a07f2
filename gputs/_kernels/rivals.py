"""The kernels that call for rival starts and keep the best of them; see kernels/search/."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.search import DESCENT_UPDATES, Field, StateParts, example_states

FLAT_STDERR, FAR_PER_PARAMETER = 0.15, 1.5


def _doubt_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    state, _ = example_states(rng, 40, 3)
    parts = StateParts.of(state, 3)
    parts.curvature[:] *= 40
    parts.fields[Field.START_VALUE] = parts.fields[Field.VALUE] + rng.uniform(0, 6, 40)
    parts.fields[Field.START_VALUE, ::5] = np.inf
    parts.point[1, ::10] = np.nan
    return [{"state": state, "trusted": rng.integers(0, 2, count), "size": 3} for count in (0, 40)]


@kernel(
    header="search/doubts.hpp",
    items="K",
    inputs={"state": floats("K W"), "trusted": ints("G")},
    scalars={"size": int},
    outputs={"keys": ints("K")},
    scratch=lambda sizes: sizes.size**2,
    examples=_doubt_examples,
)
def search_doubts(state: Array, trusted: Array, size: int) -> Array:
    parts = StateParts.of(state, size)
    at_start = parts.fields[Field.START_VALUE]
    curvature = np.nan_to_num(parts.curvature.T, posinf=0, neginf=0)
    flat = np.linalg.eigvalsh(curvature).min(axis=1, initial=np.inf) <= FLAT_STDERR**-2
    doubtful = flat | (at_start - parts.fields[Field.VALUE] > FAR_PER_PARAMETER * size)
    if len(trusted):
        doubtful &= trusted == 0
    doubtful |= np.isinf(at_start)
    return np.where(doubtful & ~np.isnan(parts.point).any(axis=0), 0, -1)


def _best_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    state, trial = example_states(rng, 20, 2)
    rivals, their_trials = example_states(rng, 27, 2)
    case = {"rival_state": rivals.reshape(9, 3, -1), "rival_trial": their_trials.reshape(9, 3, 2)}
    return [case | {"rows": rng.permutation(20)[:9], "state": state, "trial": trial, "margin": 0.4}]


@kernel(
    header="search/best.hpp",
    items="A",
    inputs={"rows": ints("A"), "rival_state": floats("A J W"), "rival_trial": floats("A J P")},
    updates=DESCENT_UPDATES,
    scalars={"margin": float},
    outputs={},
    scratch=lambda sizes: 0,
    examples=_best_examples,
)
def keep_best(
    rows: Array, rival_state: Array, rival_trial: Array, state: Array, trial: Array, margin: float
) -> tuple[()]:
    values = np.column_stack([state[rows, Field.VALUE], rival_state[:, :, Field.VALUE]])
    best = (values <= values.min(axis=1, keepdims=True) + margin).argmax(axis=1)
    beaten = np.flatnonzero(best)
    state[rows[beaten]] = rival_state[beaten, best[beaten] - 1]
    trial[rows[beaten]] = rival_trial[beaten, best[beaten] - 1]
    return ()
