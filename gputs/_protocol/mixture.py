"""Forecasts whose law is a mixture of normals."""

import dataclasses
from collections.abc import Sequence

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.mixtures import mixture_quantiles, with_standard
from gputs._numerics.sums import summed
from gputs._protocol.predictor import Prediction

# A forecast takes about this many doubles for each component of each step.
DOUBLES_A_COMPONENT = 10


def normal_scores_of(backend: Backend, below: Array) -> Array:
    """Return the normal's quantiles at these probabilities, which rounding may have taken to 1."""
    from scipy.special import ndtri

    return backend.array(ndtri(to_host(below).clip(1e-300, 1 - 1e-16)))


@dataclasses.dataclass(frozen=True)
class MixturePrediction(Prediction):
    """Each step has C components, with ``weights``, ``means`` and ``deviations`` (n, h, C)."""

    backend: Backend
    weights: Array
    means: Array
    deviations: Array

    @classmethod
    def of(
        cls, backend: Backend, weights: Array, means: Array, deviations: Array
    ) -> "MixturePrediction":
        """Return the law with these components, which broadcast against each other."""
        xp = backend.xp
        weights, means, deviations = (
            xp.ascontiguousarray(each) for each in xp.broadcast_arrays(weights, means, deviations)
        )
        # Taken about one of the means, the moments are exact where all are equal.
        offsets = means - means[..., :1]
        shift = summed(weights * offsets, axis=2, keepdims=True)
        variance = summed(weights * ((offsets - shift) ** 2 + deviations**2), axis=2)
        return cls(
            means[..., 0] + shift[..., 0], variance**0.5, backend, weights, means, deviations
        )

    def _ends(self, probabilities: Sequence[float]) -> list[Array]:
        """Return the quantiles and the means of their tails, (n, Q, h) each."""
        backend = self.backend
        components = self.weights.shape[2]
        found = backend.run(
            mixture_quantiles,
            weight=self.weights.reshape(-1, components),
            mean=(self.means - self.mean[..., None]).reshape(-1, components),
            deviation=self.deviations.reshape(-1, components),
            **{name: backend.array(each) for name, each in with_standard(probabilities).items()},
        )
        shape = (*self.mean.shape, len(probabilities))
        return [self.mean[:, None] + each.reshape(shape).swapaxes(1, 2) for each in found]

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        return self._ends(probabilities)[0] if len(probabilities) else super().quantiles(())

    def tail_mean(self, probability: float) -> Array:
        beyond = self._ends([probability])[1][:, 0]
        if probability <= 0.5:
            return beyond
        return (self.mean - (1 - probability) * beyond) / probability
