"""The latest figure of every benchmark, from which the manual's results are written."""

import json
from pathlib import Path

PATH = Path(__file__).with_name("results.json")


def load():
    """Return the tables by name. Each holds its rows by a key, and a row is a list of cells."""
    return json.loads(PATH.read_text()) if PATH.exists() else {}


def update(name, rows):
    """Replace these rows of a table, and leave its others as an earlier run measured them."""
    tables = load()
    tables[name] = tables.get(name, {}) | rows
    bodies = []
    for title, table in tables.items():
        lines = (f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        bodies.append(f"{json.dumps(title)}: {{\n" + ",\n".join(lines) + "\n}")
    PATH.write_text("{\n" + ",\n".join(bodies) + "\n}\n")
