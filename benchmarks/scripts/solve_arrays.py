"""One solver on one large workload. Each model is built, and any code compiled, before the clock starts."""

import json
import signal
import sys

import numpy as np
from scipy import sparse

from benchmarks import workloads
from benchmarks.measure import quickest, saved


def by_state(matrices):
    """One matrix with a row per state and action."""
    count, actions = matrices[0].shape[0], len(matrices)
    return sparse.vstack(matrices, format="csr")[np.arange(count * actions).reshape(actions, count).T.ravel()]


def with_maintopt(workload, size, method, discount, tolerance):
    import maintopt

    if workload == "flat_system":
        scenario = maintopt.load(saved(workloads.system(size)))
        return lambda: maintopt.solve(scenario, tolerance=tolerance).values
    scenario = maintopt.from_arrays(*getattr(workloads, workload)(size), discount=discount)
    return lambda: maintopt.solve(scenario, tolerance=tolerance).values


def with_quantecon(workload, size, method, discount, tolerance):
    from quantecon.markov import DiscreteDP

    matrices, cost = getattr(workloads, workload)(size)
    model = DiscreteDP(-cost.ravel(), by_state(matrices), discount, *np.divmod(np.arange(cost.size), cost.shape[1]))
    name, _, steps = method.partition("-")
    return lambda: -model.solve(name, epsilon=2 * tolerance, max_iter=10**7, k=int(steps or 20)).v


def with_mdpsolver(workload, size, method, discount, tolerance):
    import mdpsolver

    matrices, cost = getattr(workloads, workload)(size)
    rows, actions = by_state(matrices), cost.shape[1]
    spans = list(map(slice, rows.indptr[:-1].tolist(), rows.indptr[1:].tolist()))

    def nested(flat):
        return [[flat[span] for span in spans[first : first + actions]] for first in range(0, len(spans), actions)]

    model, (algorithm, update) = mdpsolver.model(), method.split("-")
    chances, columns = nested(rows.data.tolist()), nested(rows.indices.tolist())
    model.mdp(discount or 0.99, (-cost).tolist(), tranMatProbs=chances, tranMatColumns=columns)

    def solve():
        model.solve(algorithm, tolerance, update, "discounted" if discount else "average")
        values = -np.array(model.getValueVector())
        # Under the average criterion it gives relative values, whose Bellman step is the rate.
        return values if discount else (cost + (rows @ values).reshape(cost.shape)).min(axis=1) - values

    solve.is_warm_after_one_call = True
    return solve


def with_stormpy(workload, size, method, discount, tolerance):
    import stormpy
    from stormpy import datastructures, environments, models

    matrices, cost = getattr(workloads, workload)(size)
    rows = by_state(matrices).sorted_indices().tocoo()
    builder = datastructures.SparseMatrixBuilder[float](*rows.shape, rows.nnz, True, True, len(cost))
    groups = list(range(0, cost.size, cost.shape[1]))
    builder.add_next_values(rows.row.tolist(), rows.col.tolist(), rows.data.tolist(), groups)
    labels = models.StateLabeling(len(cost))
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    rewards = {"cost": models.SparseRewardModel[float](optional_state_action_reward_vector=cost.ravel().tolist())}
    model = models.SparseMdp[float](models.SparseModelComponents[float](builder.build(), labels, rewards))
    question = stormpy.parse_property(f"Rmin=? [Cdiscount={discount}]" if discount else "Rmin=? [LRA]")
    environment = stormpy.Environment()
    environment.solver().min_max().method = getattr(environments.MinMaxMethod, method)
    return lambda: np.array(stormpy.model_checking(model, question, environment=environment).get_value_vector())


if __name__ == "__main__":
    contender, workload, size, discount, tolerance, limit = sys.argv[1:]
    name, method = contender.split(":")
    prepare, discount = globals()[f"with_{name}"], None if discount == "average" else float(discount)
    if name in ("maintopt", "quantecon"):  # the others have nothing to import late or to compile
        prepare(workload, 2 if workload == "flat_system" else 3000, method, discount and 0.9, 1e-3)()
    solve = prepare(workload, int(size), method, discount, float(tolerance))

    def limited():
        signal.setitimer(signal.ITIMER_REAL, float(limit))
        return solve()

    seconds, values = quickest(limited, 1 if hasattr(solve, "is_warm_after_one_call") else 7)
    signal.setitimer(signal.ITIMER_REAL, 0)
    np.save("values.npy", values)
    print(json.dumps({"seconds": seconds}))
