"""The manual's examples run, and every public name is documented."""

import inspect
import re
from pathlib import Path

import pytest

import gputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page):
    text, names = page.read_text(), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(example, names)
    for target in re.findall(r"\]\(([^):#]+)[)#]", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize(
    "module", [gputs, gputs.filters, gputs.spectral, gputs.stats, gputs.toeplitz]
)
def test_public_names_have_docstrings(module):
    for name in set(module.__all__) - {"__version__"}:
        value = getattr(module, name)
        assert inspect.getdoc(value), name
        if inspect.isclass(value) and not issubclass(value, int | Exception):
            for member, each in inspect.getmembers(
                value, lambda each: callable(each) or inspect.isdatadescriptor(each)
            ):
                assert member.startswith("_") or inspect.getdoc(each), f"{name}.{member}"
