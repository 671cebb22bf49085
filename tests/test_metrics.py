from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scemkcf.metrics import accuracy


@pytest.mark.parametrize(
    ("truth", "found", "expected"),
    [
        ([0, 0, 1, 1], [7, 7, -1, -1], 1),
        (["T", "T", "B", "B"], [0, 1, 2, 3], 0.5),
        (pd.Categorical(["T", "T", "T", "B"], ["B", "NK", "T"]), pd.Series(["0"] * 4, dtype="string"), 0.75),
        ([0, 0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 0, 0], 4 / 7),  # taking the largest overlap first gives 3 / 7
    ],
)
def test_known_values(truth, found, expected):
    assert accuracy(truth, found) == expected


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1))
def test_it_is_the_best_of_all_matchings(pairs):
    truth, found = np.array(pairs).T
    assert accuracy(truth, found) == max((np.array(names)[found] == truth).mean() for names in permutations(range(4)))


@pytest.mark.parametrize(
    ("truth", "found", "message"),
    [([0, 1], [0], "shapes"), ([], [], "shapes"), (["T", None], [0, 1], "missing"), (["T", np.nan], [0, 1], "missing")],
)
def test_unusable_labels(truth, found, message):
    with pytest.raises(ValueError, match=message):
        accuracy(truth, found)
