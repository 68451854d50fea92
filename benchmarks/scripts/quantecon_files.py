"""A discounted model from .npz and .npy files to its runs of states, as a QuantEcon user would script it."""

import json
import sys

import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse

discount, method, *names = sys.argv[1:]
cost = np.column_stack([np.load(f"{name}.npy") for name in names])
states, actions = np.divmod(np.arange(cost.size), len(names))
rows = sparse.vstack([sparse.load_npz(f"{name}.npz") for name in names], format="csr")[actions * len(cost) + states]
# Values are in the hundreds, so this epsilon is about maintopt's default tolerance.
found = DiscreteDP(-cost.ravel(), rows, float(discount), states, actions).solve(method, epsilon=5e-4, max_iter=10**6)
starts = np.flatnonzero(np.diff(found.sigma, prepend=-1))
print(json.dumps({"objective": -found.v[0], "runs": [[int(at), names[found.sigma[at]]] for at in starts[:50]]}))
