"""Saying what was dropped, filled or simplified for each series."""

import numpy as np

from gputs._arrays import Array
from gputs._data.dataset import Dataset
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Estimator
from gputs._status import InputNotice, warn_series


def left_out(estimator: Estimator, estimates: Estimates) -> dict[str, Array]:
    """Return a remark for each regressor, with a mask of the series whose models do without it."""
    names = estimator.dimensions.regressors
    if not names or not estimates.choice.size:
        return {}
    unused = ~estimator.used_regressors(estimates.choice) & estimates.has_params[:, None]
    remarks = (f"without the regressor {name}, whose effect the data do not show" for name in names)
    return dict(zip(remarks, unused.T, strict=True))


def notes_of(data: Dataset) -> Array:
    """Return the text (N,) of all the remarks on each series, a sentence for each."""
    notes = np.full(len(data.panel), "", object)
    for remark, struck in (*data.panel.remarks.items(), *data.simplified.items()):
        sentence = f"{remark[0].upper()}{remark[1:]}."
        notes[struck] += np.where(notes[struck] == "", sentence, f" {sentence}").astype(object)
    return notes


def note_columns(data: Dataset) -> dict[str, Array]:
    """Return the ids and the notes of the series that have any, or no columns if none has."""
    notes = notes_of(data)
    is_noted = notes != ""
    return (
        {"unique_id": data.panel.ids[is_noted], "notes": notes[is_noted]} if is_noted.any() else {}
    )


def warn_of_input(data: Dataset) -> None:
    if data.panel.remarks:
        warn_series(data.panel.remarks, data.panel.ids, InputNotice)
