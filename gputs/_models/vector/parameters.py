"""The parameters of a vector model, with the names that statsmodels' VARMAX gives them."""

from gputs._kernels.vector_parts import Layout, Parts

__all__ = ["Parts", "Shape"]


class Shape(Layout):
    def names(self, variables: tuple[str, ...], regressors: tuple[str, ...]) -> tuple[str, ...]:
        trend = ("mean" if self.fractional else "intercept", "drift")[: self.deterministic]
        groups = (
            trend,
            [f"L{lag + 1}.{name}" for lag in range(self.p) for name in variables],
            [f"L{lag + 1}.e({name})" for lag in range(self.q) for name in variables],
            [f"beta.{name}" for name in regressors],
            ["d"] * self.fractional,
        )
        names = [f"{term}.{name}" for terms in groups for name in variables for term in terms]
        for i, name in enumerate(variables):
            names += [f"sqrt.cov.{earlier}.{name}" for earlier in variables[:i]]
            names.append(f"sqrt.var.{name}")
        return tuple(names)
