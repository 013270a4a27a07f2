"""What a fit of a components model adds to ``Fit``."""

import statistics
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from gputs._arguments import checked_levels, one_of
from gputs._arrays import Array, beside, like, to_host
from gputs._data.record import PanelRecord
from gputs._display import plots
from gputs._models.components.predictor import ComponentsPredictor
from gputs._models.components.specification import ComponentsSpecification
from gputs._protocol.predictor import Smoothed
from gputs._results.fit import Fit, fitted_of
from gputs._results.overview import times_of
from gputs._results.tables import title_of


def _bands(mean: Array, stderr: Array, level: float) -> tuple[Array, Array]:
    z = statistics.NormalDist().inv_cdf(0.5 + checked_levels([level])[0] / 200)
    with beside(mean):
        return mean - z * stderr, mean + z * stderr


class Components(Mapping[str, Array]):
    """Smoothed components (N, T) by name, aligned with y, under the model's transform if any.

    They are those that the model has of "level", "trend" (the slope), "seasonal", "ar" and
    "irregular". All but the slope, with the regressors' part, sum to y.

    Attributes:
        stderr: The same for their standard errors, taking the parameters as known.
    """

    def __init__(
        self, panel: PanelRecord, means: dict[str, Array], stderr: dict[str, Array]
    ) -> None:
        self._panel = panel
        self._on_own_steps = means, stderr
        self._means = {name: panel.as_given(each) for name, each in means.items()}
        self.stderr = {name: panel.as_given(each) for name, each in stderr.items()}

    def __getitem__(self, name: str) -> Array:
        return self._means[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._means)

    def __len__(self) -> int:
        return len(self._means)

    def __repr__(self) -> str:
        return f"<Components: {', '.join(self)} of {len(self._panel):,} series>"

    def bands(self, name: str, level: float = 95) -> tuple[Array, Array]:
        """The ends (N, T) of one component's pointwise intervals."""
        return _bands(self[one_of(name, "name", self)], self.stderr[name], level)

    def to_frame(self, level: float | Iterable[float] | None = 95) -> Any:
        """A long frame: unique_id, ds, and each component with its ends, as in level-lo-95."""
        numbers = {}
        means, stderr = self._on_own_steps
        for name, mean in means.items():
            numbers[name] = mean
            for each in checked_levels(level):
                numbers[f"{name}-lo-{each}"], numbers[f"{name}-hi-{each}"] = _bands(
                    mean, stderr[name], each
                )
        return self._panel.frame(self._panel.in_sample_columns(numbers))


class ComponentsFit(Fit):
    """The fit of an ``UnobservedComponents``."""

    @cached_property
    def components(self) -> Components:
        """The smoothed components, given all of each series."""
        assert isinstance(self._fitted.estimator, ComponentsSpecification)
        names = self._fitted.estimator.structure.components
        smooth = ComponentsPredictor.components
        found = self._fitted.aligned(Smoothed, smooth, (len(names),), "components")

        def by_name(stacked: Array) -> dict[str, Array]:
            with beside(stacked):
                return {name: self._out(stacked[:, :, j]) for j, name in enumerate(names)}

        return Components(self._data.panel, by_name(found.mean), by_name(found.stderr))

    @property
    def seasonally_adjusted(self) -> Array:
        """(N, T) y without its smoothed seasonal component, in the units of y."""
        seasonal = self.components.get("seasonal", 0.0)
        panel = self._data.panel
        values = like(panel.series.values, panel.as_given(panel.to_numpy()))
        with beside(values):
            return self._out(
                panel.untransformed(values - seasonal, self._fitted.estimator.intake.power)
            )

    def plot_components(self, id: Any = None, level: float = 95) -> Any:
        """A Matplotlib figure of one series' components, with their bands."""
        one = self._one(id)
        fitted = fitted_of(one)
        times = times_of(fitted, fitted.data.panel.width)
        panels = {}
        means, stderr = one.components._on_own_steps
        for name, mean in means.items():
            lower, upper = _bands(mean, stderr[name], level)
            band = (to_host(lower)[0], to_host(upper)[0])
            panels[name] = plots.Curve(times, to_host(mean)[0], [band])
        data = plots.Curve(times, fitted.data.panel.to_numpy()[0])
        return plots.stack(title_of(fitted), panels, data)
