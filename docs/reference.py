"""Build the reference with Sphinx, into the folder that is named. Any warning is an error.

It has every public name, and every type that one of those returns.
"""

import inspect
import sys
import tempfile
import typing
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from sphinx.cmd.build import build_main

import gputs

MODULES = [gputs, *(getattr(gputs, name) for name in gputs.__all__)]
MODULES = [each for each in MODULES if inspect.ismodule(each)]
SETTINGS = f"""
project = "gputs"
release = "{gputs.__version__}"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_custom_sections = [("Attributes", "params_style")]
add_module_names = False
html_show_sourcelink = False
"""


def public_names(module: ModuleType) -> dict[str, Any]:
    found = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {name: each for name, each in found.items() if callable(each)}


def own_classes_in(hint: Any) -> Iterator[type]:
    if inspect.isclass(hint) and hint.__module__.startswith("gputs."):
        yield hint
    for part in typing.get_args(hint):
        yield from own_classes_in(part)


def returned_by(value: Any) -> Iterator[type]:
    """Yield the classes that a function returns, or the public members of a class."""
    if not inspect.isclass(value):
        function = getattr(value, "fget", None) or getattr(value, "func", value)
        yield from own_classes_in(getattr(function, "__annotations__", {}).get("return"))
        return
    for name, member in inspect.getmembers(value):
        if not name.startswith("_") and not inspect.isclass(member):
            yield from returned_by(member)
    for name, hint in getattr(value, "__annotations__", {}).items():
        if not name.startswith("_"):
            yield from own_classes_in(hint)


def entry(name: str, value: Any) -> str:
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n"
    shared = [each for each in (gputs.Fit, gputs.Model) if each in value.__mro__[1:]]
    # What every fit or every model has stands once, under Fit or Model.
    left_out = ", ".join(["object", "BaseException", "int", "tuple", *(n.__name__ for n in shared)])
    lines = [f".. autoclass:: {name}", "   :members:", f"   :inherited-members: {left_out}"]
    if issubclass(value, gputs.Status):
        lines.append("   :undoc-members:")
    lines += [f"\n   It also has all that :class:`gputs.{each.__name__}` has." for each in shared]
    return "\n".join(lines) + "\n"


def page(title: str, opening: str, names: dict[str, Any]) -> str:
    return "\n".join([title, "=" * len(title), "", opening, "", *map(entry, names, names.values())])


def pages() -> dict[str, str]:
    found = {}
    known = []
    for module in MODULES:
        names = public_names(module)
        known += names.values()
        found[module.__name__] = page(module.__name__, f".. automodule:: {module.__name__}", names)
    results = {}
    for value in known:  # The list grows as it is read.
        for kind in returned_by(value):
            if kind not in known:
                known.append(kind)
                results[f"{kind.__module__}.{kind.__name__}"] = kind
    opening = "Functions return these. Their attributes are public, but their modules are not."
    found["results"] = page("Other results", opening, results)
    contents = ".. toctree::\n   :maxdepth: 2\n\n" + "".join(f"   {name}\n" for name in found)
    return found | {"index": page("The gputs reference", contents, {})}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as source:
        Path(source, "conf.py").write_text(SETTINGS)
        for name, text in pages().items():
            Path(source, f"{name}.rst").write_text(text)
        sys.exit(build_main(["-W", "--keep-going", "-E", "-q", source, sys.argv[1]]))
