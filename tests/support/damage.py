"""Hypothesis strategies that spoil good input."""

from hypothesis import strategies as st

JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=8), inner, max_size=4),
    max_leaves=8,
)


@st.composite
def damaged(draw, data):
    """The bytes with a few stretches replaced."""
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(st.binary(max_size=4)) + data[at + draw(st.integers(0, 4)) :]
    return data


@st.composite
def mutated(draw, value):
    """The nested value with one part replaced or removed."""
    if not (isinstance(value, dict | list) and value) or draw(st.integers(0, 7)) == 0:
        return draw(JSON)
    key, copy = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value)))), value.copy()
    if draw(st.integers(0, 5)):
        copy[key] = draw(mutated(value[key]))
    else:
        del copy[key]
    return copy
