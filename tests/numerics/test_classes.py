import numpy as np
import pytest

from maintopt.numerics import sparse as classes
from maintopt.numerics.sparse import SparseRows


@pytest.mark.parametrize("seed", range(20))
def test_every_route_finds_the_same_closed_classes(monkeypatch, seed):
    random, matrix = np.random.default_rng(seed), np.zeros((60, 60))
    for _ in range(1 + seed % 2):
        matrix[np.arange(60), (np.arange(60) + random.integers(-3, 4, 60)) % 60] = random.integers(0, 9, 60)
    found = []
    for states, share in ((600, 0), (600, 1), (0, 0)):
        monkeypatch.setattr(classes, "_MAX_STATES_WITHOUT_SCIPY", states)
        monkeypatch.setattr(classes, "_MAX_WALKED_SHARE", share)
        found.append(classes.closed_classes(SparseRows.from_dense(matrix)).tolist())
    assert found[0] == found[1] == found[2]
