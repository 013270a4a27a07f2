"""Long tables on the calendars that shops, exchanges and sensors keep."""

import warnings

import numpy as np
import pandas as pd

DAYS = pd.date_range("2023-01-02", periods=210)
HOLIDAYS = pd.to_datetime(["2023-01-16", "2023-02-20", "2023-04-07", "2023-05-29", "2023-07-04"])
CALENDARS = {
    "daily": DAYS,
    "weekdays": DAYS[DAYS.dayofweek < 5],
    "exchange": DAYS[(DAYS.dayofweek < 5) & ~DAYS.isin(HOLIDAYS)],
    "other exchange": DAYS[(DAYS.dayofweek < 5) & ~DAYS.isin(HOLIDAYS[1:4] + pd.Timedelta(days=3))],
    "six days": DAYS[DAYS.dayofweek < 6],
    "sunday to thursday": DAYS[~DAYS.dayofweek.isin([4, 5])],
    "weekly": pd.date_range("2021-01-06", periods=130, freq="7D"),
    "monthly": pd.date_range("2018-01", periods=66, freq="MS"),
    "daily with gaps": DAYS.delete([11, 40, 41, 97]),
    "three days": DAYS[DAYS.dayofweek.isin([0, 2, 4])],
    "every second day": DAYS[::2],
    "month ends": pd.date_range("2018-01", periods=66, freq="ME"),
    "late and short": DAYS[150:190],
}
BY_WEEKDAY = np.array([10.0, 14, 12, 19, 30, 45, 5])


def series_on(times, name="a", seed=0):
    """Return a positive series with a weekly pattern."""
    noise = np.random.default_rng(seed).normal(0, 0.5, len(times))
    return pd.DataFrame(
        {"unique_id": name, "ds": times, "y": 50 + BY_WEEKDAY[times.dayofweek] + noise}
    )


def table_on(*calendars):
    seeds = {name: n for n, name in enumerate(CALENDARS)}
    return pd.concat(
        [series_on(CALENDARS[name], name, seeds[name]) for name in calendars], ignore_index=True
    )


def with_warnings(call, *arguments, **options):
    """Return what the call gives, and the text of each warning."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, [str(each.message) for each in said]
