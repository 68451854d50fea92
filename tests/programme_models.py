"""Random programmes as plain scenarios, and answers for them that share no code with the product."""

import itertools
import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import linprog

AGES = 90


def random_type(random, resources=()):
    count = int(random.integers(3, 6))
    states = [f"s{at}" for at in range(count)]
    kind = {"states": states, "poor": states[-1:]}
    if random.random() < 0.5:
        kind["rates"] = {a: {b: float(random.uniform(0.1, 0.7))} for a, b in itertools.pairwise(states)}
    else:
        kind["wear"] = {a: {b: float(random.uniform(0.1, 0.5)), a: "rest"} for a, b in itertools.pairwise(states)}
        kind["wear"][states[-1]] = {states[-1]: "rest"}
    kind["risk"] = dict(zip(states, np.sort(random.uniform(0, 0.8, count) ** 3).tolist(), strict=True))
    kind["treatments"] = {
        # It may fail, so that a treatment's own chance is tried too.
        "patch": {
            "cost": {state: float(random.uniform(0.05, 0.3)) for state in states[1:]},
            "transitions": {b: {a: 0.8, b: "rest"} for a, b in itertools.pairwise(states)},
        },
        "renew": {"cost": float(random.uniform(0.5, 1)), "transitions": dict.fromkeys(states, "s0")},
    }
    for treatment in kind["treatments"].values():
        if resources:
            treatment["uses"] = {name: float(random.uniform(0.1, 1)) for name in resources}
    return kind


def random_programme(seed, assets, *, types=2, periods=5, look_ahead=0, share=0.1, crew=None, by_age=False):
    """The budget, and any crew, are these shares of the register's size."""
    random = np.random.default_rng(seed)
    kinds = {f"t{at}": random_type(random, ["crew"] if crew else ()) for at in range(types)}
    if by_age:
        law = {"weibull": {"shape": 3, "scale": 12}}
        kinds["aged"] = {"lifetime": law, "preventive_cost": 0.5, "failure_cost": 3, "poor_age": 10}
    rows = []
    for at in range(assets):
        name = list(kinds)[at % len(kinds)]
        state = (
            {"age": int(random.integers(15))}
            if name == "aged"
            else {"state": str(random.choice(kinds[name]["states"]))}
        )
        size, criticality = float(random.lognormal(0, 0.4)), float(random.lognormal(0, 0.6))
        rows.append({"id": f"A{at}", "type": name, **state, "size": size, "criticality": criticality})
    size = sum(row["size"] for row in rows)
    scenario = {
        "kind": "programme",
        "units": {"time": "year"},
        "objective": {"interest": 0.05},
        "periods": periods,
        "look_ahead": look_ahead,
        "budget": share * size,
        "assets": rows,
        "types": kinds,
    }
    return scenario | ({"resources": {"crew": crew * size}} if crew else {})


@dataclass
class Asset:
    """In its own size: `uses` is (limits, actions, states), and `after` (actions, states, states) ends the period."""

    start: int
    actions: list
    offered: np.ndarray
    uses: np.ndarray
    amount: np.ndarray  # work and risk
    after: np.ndarray
    poor: np.ndarray
    size: float

    def closing(self, discount):
        value = np.zeros(len(self.poor))
        for _ in range(math.ceil(math.log(1e-12) / math.log(discount))):
            value = np.where(self.offered, self.amount + discount * self.after @ value, np.inf).min(axis=0)
        return value


def _matrix(rows, states):
    matrix = np.zeros((len(states), len(states)))
    for source, row in rows.items():
        for target, chance in ({row: 1} if isinstance(row, str) else row).items():
            left = 1 - matrix[states.index(source)].sum()
            matrix[states.index(source), states.index(target)] = left if chance == "rest" else chance
    return matrix


def _by_state(amount, states):
    return np.array([amount.get(state, 0) if isinstance(amount, dict) else amount for state in states], dtype=float)


def _as_states(kind):
    law, ages = kind["lifetime"]["weibull"], list(map(str, range(AGES)))
    chance = -np.expm1(-np.diff((np.arange(AGES + 1) / law["scale"]) ** law["shape"]))
    return {
        "states": ages,
        "poor": ages[kind.get("poor_age", AGES) :],
        "wear": {age: {"0": chance[at], ages[min(at + 1, AGES - 1)]: "rest"} for at, age in enumerate(ages)},
        "risk": dict(zip(ages, chance * kind["failure_cost"], strict=True)),
        "treatments": {"replace": {"cost": kind["preventive_cost"], "transitions": dict.fromkeys(ages, "0")}},
    }


def asset_of(scenario, row):
    kind = scenario["types"][row["type"]]
    kind = _as_states(kind) if "lifetime" in kind else kind
    states, size, resources = kind["states"], row["size"], list(scenario.get("resources", ()))
    wear = _matrix(kind.get("wear") or kind["rates"], states)
    wear = wear if "wear" in kind else expm(wear - np.diag(wear.sum(axis=1)))
    treatments = [{"cost": 0, "transitions": {state: state for state in states}}, *kind["treatments"].values()]
    effect = np.array([_matrix(each["transitions"], states) for each in treatments])
    amounts = [[each["cost"], *(each.get("uses", {}).get(name, 0) for name in resources)] for each in treatments]
    uses = size * np.array([[_by_state(amount, states) for amount in own] for own in amounts]).swapaxes(0, 1)
    risk = size * row["criticality"] * effect @ _by_state(kind["risk"], states)
    poor = np.array([state in kind.get("poor", ()) for state in states], dtype=float)
    start = states.index(str(row.get("state", row.get("age"))))
    return Asset(
        start, ["none", *kind["treatments"]], effect.any(axis=2), uses, uses[0] + risk, effect @ wear, poor, size
    )


def limits_of(scenario):
    horizon = scenario["periods"] + scenario["look_ahead"]
    given = [np.atleast_1d(each) for each in (scenario["budget"], *scenario.get("resources", {}).values())]
    return np.array([np.pad(each, (0, horizon - len(each)), "edge") for each in given], dtype=float).T


def _allowed(scenario, row, asset, period, limits):
    for work in scenario.get("committed", ()):
        if (work["id"], work["period"]) == (row["id"], period + 1):
            return asset.offered & (np.array(asset.actions) == work["treatment"])[:, None]
    return asset.offered & (asset.uses <= limits[:, None, None]).all(axis=0)


def whole_programme(scenario):
    """The arguments of `linprog`: each asset's chance of each state and action, with the limits kept on average."""
    limits, discount = limits_of(scenario), 1 / (1 + scenario["objective"]["interest"])
    horizon, target = len(limits), scenario.get("target", {"poor": 1, "from": 1})
    costs, flows, starts, uses = [], [], [], []
    for row in scenario["assets"]:
        asset = asset_of(scenario, row)
        count, after = len(asset.poor), asset.after.reshape(-1, len(asset.poor))
        cost = discount ** np.arange(horizon)[:, None] * asset.amount.ravel()
        cost[-1] += discount**horizon * after @ asset.closing(discount)
        present = np.tile(np.eye(count), len(asset.actions))
        flow = sparse.kron(sparse.eye(horizon), present) - sparse.kron(sparse.eye(horizon, k=-1), after.T)
        use = np.vstack([asset.uses.reshape(limits.shape[1], -1), asset.size * after @ asset.poor])
        kept = np.flatnonzero([_allowed(scenario, row, asset, at, limits[at]) for at in range(horizon)])
        costs.append(cost.ravel()[kept])
        flows.append(flow.tocsc()[:, kept])
        uses.append(sparse.kron(sparse.eye(horizon), use).tocsc()[:, kept])
        starts.append(np.arange(horizon * count) == asset.start)
    shares = np.where(np.arange(horizon) + 1 >= target["from"], target["poor"], 1.0)
    return {
        "c": np.concatenate(costs),
        "A_ub": sparse.hstack(uses),
        "b_ub": np.column_stack([limits, shares * sum(row["size"] for row in scenario["assets"])]).ravel(),
        "A_eq": sparse.block_diag(flows),
        "b_eq": np.concatenate(starts).astype(float),
    }


def linear_optimum(scenario):
    """None if no mixture keeps the limits."""
    found = linprog(**whole_programme(scenario))
    assert found.status in (0, 2)
    return found.fun if found.status == 0 else None


def joint_optimum(scenario):
    """By dynamic programming on all the assets' states together, with hard limits."""
    assets = [asset_of(scenario, row) for row in scenario["assets"]]
    discount, limits = 1 / (1 + scenario["objective"]["interest"]), limits_of(scenario)

    def summed(parts):
        return reduce(np.add.outer, parts)

    value = summed([asset.closing(discount) for asset in assets])
    for period in reversed(range(len(limits))):
        rows = zip(scenario["assets"], assets, strict=True)
        allowed = [_allowed(scenario, row, asset, period, limits[period]) for row, asset in rows]
        best = np.full(value.shape, np.inf)
        for actions in itertools.product(*(range(len(asset.actions)) for asset in assets)):
            pairs, total = list(zip(assets, actions, strict=True)), discount * value
            for asset, action in pairs:
                total = np.tensordot(total, asset.after[action], axes=(0, 1))
            total = total + summed([asset.amount[action] for asset, action in pairs])
            total += summed([np.where(own[action], 0, np.inf) for own, action in zip(allowed, actions, strict=True)])
            for index, limit in enumerate(limits[period]):
                total[summed([asset.uses[index, action] for asset, action in pairs]) > limit] = np.inf
            best = np.minimum(best, total)
        value = best
    return value[tuple(asset.start for asset in assets)]
