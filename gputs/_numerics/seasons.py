"""Looking back by whole seasons, past missing values."""

import numpy as np

from gputs._arrays import Array, namespace


def latest_in_season(y: Array, season: int, has_gaps: bool) -> tuple[Array, Array]:
    """Return the latest value that was observed whole seasons before each step, and how many.

    Both are (n, T + season) for y (n, T), so they reach a season past the end. The value is NaN
    where there is none. Each round doubles the distance over which values are carried.
    """
    xp = namespace(y)
    earlier = xp.concatenate([xp.full((len(y), season), np.nan), y], axis=1)
    ago = xp.ones(earlier.shape)
    lag = season
    while has_gaps and lag < y.shape[1]:
        missing = xp.isnan(earlier[:, lag:])
        ago[:, lag:] = xp.where(missing, ago[:, :-lag] + lag // season, ago[:, lag:])
        earlier[:, lag:] = xp.where(missing, earlier[:, :-lag], earlier[:, lag:])
        lag *= 2
    return earlier, ago
