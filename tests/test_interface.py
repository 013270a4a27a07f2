"""What is promised to users stays as it is, and imports run one way."""

import ast
import dataclasses
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import gputs
from gputs._cli import app
from gputs._models.components.fit import Components
from gputs._models.vector.fit import Bands
from gputs._results.by_frequency import BandRatio, FrequencySplit
from gputs._state_space.model import FilteredStates, SmoothedStates
from gputs._stats.result import ChiSquareOrF

PINNED = Path(__file__).with_name("public_interface.txt")
MODULES = [
    gputs,
    gputs.cluster,
    gputs.filters,
    gputs.nonparametric,
    gputs.spectral,
    gputs.stats,
    gputs.toeplitz,
]
FIT_KINDS = [gputs.AutoFit, gputs.ComponentsFit, gputs.FactorFit, gputs.GarchFit, gputs.VectorFit]
FIT_KINDS += [gputs.AutoETSFit, gputs.CombinedFit, gputs.DecomposedFit]
FIT_KINDS += [gputs.OLSFit, gputs.SURFit, gputs.VECMFit, gputs.BayesianVARFit]
FIT_KINDS += [gputs.MarkovFit, gputs.ThresholdFit, gputs.VolatilityFit]
FIT_KINDS += [gputs.StochasticVolatilityFit, gputs.DCCFit, gputs.HARFit]
# Types that are pinned under their bare names, as they were before users could name them.
RETURNED = [
    *FIT_KINDS,
    Components,
    Bands,
    ChiSquareOrF,
    BandRatio,
    FrequencySplit,
    FilteredStates,
    SmoothedStates,
]
# Classes that users do not call. Every other class has its constructor pinned.
NOT_CALLED = (
    *RETURNED,
    Warning,
    gputs.Backtest,
    gputs.Backtests,
    gputs.Bootstrap,
    gputs.Posterior,
    gputs.Realized,
    gputs.SimulatedMoments,
    gputs.Fit,
    gputs.Forecast,
    gputs.Status,
    gputs.cluster.Job,
    gputs.filters.Decomposition,
    gputs.filters.TrendAndCycle,
    gputs.spectral.Harmonics,
    gputs.spectral.Memory,
    gputs.spectral.Spectrum,
    gputs.stats.EngleGranger,
    gputs.stats.Johansen,
    gputs.stats.FisherG,
    gputs.stats.HypothesisTest,
    gputs.toeplitz.Levinson,
    gputs.toeplitz.Prediction,
)
# A module may import from its own part of the package, and from the layers before that part's.
LAYERS = [
    "_version _arrays",
    "_arguments _status",
    "_config _display _files _kernels",
    "_backends",
    "_data",
    "_numerics _running",
    "_protocol _toeplitz",
    "_spectral _stats",
    "_results nonparametric spectral stats toeplitz",
    "_state_space _dask _filters _bayes",
    "_fitting filters",
    "_models",
    "_loading _report",
    "_cluster",
    "cluster",
    "__init__ _cli",
    "__main__",
]
MODEL_LAYERS = [
    "__init__ regression garch naive smoothing given_system",
    "arima stationary stochastic correlation",
    "auto components long_memory vector",
    "factors combining cointegrated least_squares",
    "regimes",
    "spelling",
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    kept = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(kept))


def public_objects():
    for module in MODULES:
        yield from ((f"{module.__name__}.{name}", getattr(module, name)) for name in module.__all__)
    yield from ((each.__name__, each) for each in RETURNED)


def members(kind):
    """Those that gputs defines, with None for plain fields."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("gputs")]
    found = dict.fromkeys(name for base in own for name in vars(base).get("__annotations__", ()))
    found |= {name: each for base in own[::-1] for name, each in vars(base).items()}
    return {name: each for name, each in found.items() if not name.startswith("_")}


def is_called(value):
    if inspect.isclass(value):
        return not issubclass(value, NOT_CALLED) and value is not gputs.Model
    return inspect.isfunction(value)


def interface():
    for name, value in public_objects():
        yield name + (signature(value) if is_called(value) else "")
        if not inspect.isclass(value):
            continue
        inherited = members(gputs.Fit) if gputs.Fit in value.__mro__[1:] else ()
        for member in members(value):
            each = getattr(value, member, None)
            is_method = inspect.isroutine(each) and callable(each)
            if member not in inherited or each is not getattr(gputs.Fit, member, None):
                yield f"{name}.{member}" + (signature(each) if is_method else "")
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"gputs {name} {flag}"
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
        )
    yield from (f"gputs.Status.{each.name} = {each.value}" for each in gputs.Status)


def test_the_public_interface_is_the_pinned_one():
    """Lines may be added, by ``python -m tests.test_interface``; a released one may not go."""
    assert sorted(interface()) == PINNED.read_text().splitlines()


def has_docstring(value):
    """One that a class inherits does not count, nor the signature that a dataclass makes up."""
    if not inspect.isclass(value):
        return bool(inspect.getdoc(value))
    text = vars(value).get("__doc__") or ""
    return bool(text) and not text.startswith(f"{value.__name__}(")


def test_public_names_have_docstrings():
    for name, value in public_objects():
        assert name.endswith("__version__") or has_docstring(value), name
        for member in members(value) if inspect.isclass(value) else ():
            each = getattr(value, member, None)
            if inspect.isroutine(each) or isinstance(each, property):
                assert has_docstring(each), f"{name}.{member}"


def test_a_careless_new_model_would_be_noticed():
    @dataclasses.dataclass(frozen=True)
    class Undocumented(gputs.Model):
        order: int = 1

    class Heir(gputs.ARIMA):
        pass

    assert not has_docstring(Undocumented)
    assert not has_docstring(Heir)
    assert is_called(Undocumented)


def imports():
    """For each module, the modules of gputs that it imports anywhere."""
    root = Path(gputs.__file__).parent
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts): path for path in root.rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "gputs":
                for alias in node.names:
                    parts = [*node.module.split(".")[1:], alias.name]
                    options = (parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"])
                    graph[name].add(next(each for each in map(".".join, options) if each in paths))
    return graph


@pytest.mark.parametrize(("folder", "layers"), [("", LAYERS), ("_models.", MODEL_LAYERS)])
def test_imports_run_one_way(folder, layers):
    def part(module):
        return module.removeprefix(folder).split(".")[0]

    layer = {name: n for n, names in enumerate(layers) for name in names.split()}
    graph = {name: imported for name, imported in imports().items() if name.startswith(folder)}
    assert set(map(part, graph)) == set(layer)
    crossings = [
        (name, each)
        for name, imported in graph.items()
        for each in imported
        if each in graph and part(each) != part(name)
    ]
    assert crossings
    assert [pair for pair in crossings if layer[part(pair[1])] >= layer[part(pair[0])]] == []


def test_no_modules_import_each_other():
    graph = imports()
    assert len([*graphlib.TopologicalSorter(graph).static_order()]) == len(graph) > 100


def private_uses(source):
    """Each use of an ``_attribute`` on anything but self, cls or super()."""
    return [
        ast.unparse(node)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]


def test_classes_keep_out_of_each_others_private_attributes():
    sample = "self._own, self.model._power, fit._data.panel, type(self).__name__"
    assert sorted(private_uses(sample)) == ["fit._data", "self.model._power"]
    paths = Path(gputs.__file__).parent.rglob("*.py")
    uses = [f"{path.name}: {each}" for path in paths for each in private_uses(path.read_text())]
    assert 0 < len(uses) < 40, uses


@pytest.mark.parametrize("statement", ["import gputs", "import gputs.cluster"])
def test_importing_loads_no_heavy_library(statement):
    heavy = {"cupy", "dask", "distributed", "matplotlib", "pandas", "polars", "pyarrow", "scipy"}
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{statement}, sys; print(*sys.modules)"], text=True
    )
    assert not heavy & set(loaded.split())


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(interface())) + "\n")
