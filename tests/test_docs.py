"""The manual's examples run and print what it shows, and its links and figures are current."""

import re
from pathlib import Path

import pytest

from bench import publish, record

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.S)


def words(text):
    """Numbers may differ a little between instruction sets."""
    parts = re.split(r"(\d+(?:\.\d+)?)", " ".join(text.split()))
    return parts[::2], pytest.approx([*map(float, parts[1::2])], rel=0.02)


@every_page
def test_examples_run_twice_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        names = {"__name__": "__main__"}
        for example, shown in EXAMPLE.findall(page.read_text()):
            exec(example, names)
            printed = capsys.readouterr().out
            if shown:
                text, numbers = words(printed)
                assert (text, numbers.expected) == words(shown)
        if not any(tmp_path.iterdir()):  # Only its files can change a second run.
            break


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", n).lower().replace(" ", "-") for n in headings]


def test_the_figures_are_the_recorded_ones():
    tables = record.load()
    assert (ROOT / "docs/results.md").read_text() == publish.results_page(tables)
    readme = (ROOT / "README.md").read_text()
    assert readme == publish.with_headlines(readme, tables)
