"""Seeded fuzzing of the parsers: a few edits to good input give a result or a ValueError."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


def mutations(samples):
    edits = st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 9),
            st.binary(max_size=4) | st.text('019,;.-/:\n" eQT+', max_size=6).map(str.encode),
        ),
        max_size=4,
    )

    def mutate(data, changes):
        data = data if isinstance(data, bytes) else data.encode()
        for share, size, new in changes:
            at = int(share * len(data))
            data = data[:at] + new + data[at + size :]
        return data

    return st.builds(mutate, st.sampled_from(samples), edits)


def fuzz(tmp_path, examples, strategy, run):
    @settings(max_examples=examples)
    @given(strategy)
    def check(data):
        (tmp_path / "fuzzed").write_bytes(data)
        try:
            run(tmp_path / "fuzzed")
        except ValueError as error:
            is_ours = type(error) is ValueError or type(error).__module__.startswith("gputs.")
            assert is_ours, error  # noqa: PT017  It has a cause, as a library's would not.

    check()


AMOUNTS = pytest.mark.parametrize("examples", [150, pytest.param(15_000, marks=pytest.mark.slow)])
