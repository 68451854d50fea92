"""Random programmes as plain scenarios, and answers for them that share no code with the product."""

import itertools
import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import linprog

AGES, PATCHED_AGES = 90, 150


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
    first_amount: np.ndarray  # and the same in the first period, when the rating may be old
    first_after: np.ndarray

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


def _as_patched(kind, factor):
    """The ages of the asset that is there, and then those of a replacement."""
    law, ages = kind["lifetime"]["weibull"], list(map(str, range(PATCHED_AGES)))
    risk = kind["failure_cost"] * np.diff((np.arange(PATCHED_AGES + 1) / law["scale"]) ** law["shape"])
    runs = ages, [f"new {age}" for age in ages]
    return {
        "states": [*runs[0], *runs[1]],
        "poor": [state for run in runs for state in run[kind.get("poor_age", PATCHED_AGES) :]],
        "wear": {state: later for run in runs for state, later in zip(run, [*run[1:], run[-1]], strict=True)},
        "risk": dict(zip([*runs[0], *runs[1]], [*factor * risk, *risk], strict=True)),
        "treatments": {
            "replace": {"cost": kind["preventive_cost"], "transitions": dict.fromkeys([*runs[0], *runs[1]], "new 0")}
        },
    }


def _whatever_the_state(effect, uses):
    """For committed work. States are listed from best to worst."""
    rows = np.flatnonzero(effect.any(axis=1))
    for state in set(range(len(effect))) - set(rows):
        uses[:, state] = uses[:, min(rows[::-1], key=lambda row: abs(row - state))]
        for target, chance in enumerate(effect[rows[rows > state][0]] if rows[-1] > state else [0] * state + [1]):
            effect[state, min(target, state)] += chance


def asset_of(scenario, row):
    kind = scenario["types"][row["type"]]
    if "lifetime" in kind:
        kind = _as_patched(kind, row.get("factor", 1)) if kind.get("on_failure") == "repair" else _as_states(kind)
    states, size, resources = kind["states"], row["size"], list(scenario.get("resources", ()))
    wear = _matrix(kind.get("wear") or kind["rates"], states)
    wear = wear if "wear" in kind else expm(wear - np.diag(wear.sum(axis=1)))
    treatments = [{"cost": 0, "transitions": {state: state for state in states}}, *kind["treatments"].values()]
    effect = np.array([_matrix(each["transitions"], states) for each in treatments])
    amounts = [[each["cost"], *(each.get("uses", {}).get(name, 0) for name in resources)] for each in treatments]
    uses = size * np.array([[_by_state(amount, states) for amount in own] for own in amounts]).swapaxes(0, 1)
    offered, risk = effect.any(axis=2), size * row["criticality"] * _by_state(kind["risk"], states)
    for action in range(1, len(effect)):
        _whatever_the_state(effect[action], uses[:, action])
    first = effect.copy()
    first[0] = np.linalg.matrix_power(wear, scenario["first_period"] - row["seen"] if "seen" in row else 0)
    poor = np.array([state in kind.get("poor", ()) for state in states], dtype=float)
    start, actions = states.index(str(row.get("state", row.get("age")))), ["none", *kind["treatments"]]
    later = uses[0] + effect @ risk, effect @ wear
    return Asset(start, actions, offered, uses, *later, poor, size, uses[0] + first @ risk, first @ wear)


def _budgets(scenario):
    return scenario["budget"]["region"] if isinstance(scenario["budget"], dict) else {None: scenario["budget"]}


def limits_of(scenario):
    """By period: each budget at the first period's prices, and each resource."""
    periods, level = scenario["periods"], (1 + scenario.get("inflation", 0)) ** np.arange(scenario["periods"])
    given = [each / level for each in map(np.asarray, _budgets(scenario).values())]
    given += [each * np.ones(periods) for each in scenario.get("resources", {}).values()]
    return np.pad(given, ((0, 0), (0, scenario["look_ahead"])), "edge").T


def _own_limits(scenario, row):
    """Which of the limits hold for this asset."""
    regions = list(_budgets(scenario))
    own = 0 if regions == [None] else regions.index(row["region"])
    return [own, *range(len(regions), len(regions) + len(scenario.get("resources", ())))]


def _allowed(scenario, row, asset, period, limits):
    kind, actions = scenario["types"][row["type"]], np.array(asset.actions)[:, None]
    for work in scenario.get("committed", ()):
        if (work["id"], work["period"]) == (row["id"], period + 1):
            return np.ones_like(asset.offered) & (actions == work["treatment"])
    allowed = asset.offered & (asset.uses <= limits[_own_limits(scenario, row), None, None]).all(axis=0)
    for state, action in kind.get("must", {}).items() if period < scenario["periods"] else ():
        allowed[:, asset.poor > 0 if state == "poor" else [kind["states"].index(state)]] = actions == action
    return allowed


def whole_programme(scenario, until=None):
    """The arguments of `linprog`: each asset's chance of each state and action, with the limits kept on average.

    The target holds for so many periods; by default, those that are asked.
    """
    limits, discount = limits_of(scenario), 1 / (1 + scenario["objective"]["interest"])
    horizon, target = len(limits), scenario.get("target", {"poor": 1, "from": 1})
    costs, flows, starts, uses = [], [], [], []
    for row in scenario["assets"]:
        asset = asset_of(scenario, row)
        count = len(asset.poor)
        after = [each.reshape(-1, count) for each in (asset.first_after, *[asset.after] * (horizon - 1))]
        amounts = np.array([asset.first_amount, *[asset.amount] * (horizon - 1)]).reshape(horizon, -1)
        cost = discount ** np.arange(horizon)[:, None] * amounts
        cost[-1] += discount**horizon * after[-1] @ asset.closing(discount)
        present = sparse.kron(sparse.eye(horizon), np.tile(np.eye(count), len(asset.actions)))
        arriving = sparse.eye(horizon * count, k=-count) @ sparse.block_diag([sparse.csr_array(a.T) for a in after])
        use = np.eye(limits.shape[1])[:, _own_limits(scenario, row)] @ asset.uses.reshape(len(asset.uses), -1)
        kept = np.flatnonzero([_allowed(scenario, row, asset, at, limits[at]) for at in range(horizon)])
        costs.append(cost.ravel()[kept])
        flows.append((present - arriving).tocsc()[:, kept])
        by_period = [sparse.csr_array(np.vstack([use, asset.size * each @ asset.poor])) for each in after]
        uses.append(sparse.block_diag(by_period, format="csc")[:, kept])
        starts.append(np.arange(horizon * count) == asset.start)
    holds = (np.arange(horizon) + 1 >= target["from"]) & (np.arange(horizon) < (until or scenario["periods"]))
    shares = np.where(holds, target["poor"], 1.0)
    return {
        "c": np.concatenate(costs),
        "A_ub": sparse.hstack(uses),
        "b_ub": np.column_stack([limits, shares * sum(row["size"] for row in scenario["assets"])]).ravel(),
        "A_eq": sparse.block_diag(flows),
        "b_eq": np.concatenate(starts).astype(float),
    }


def least_level(scenario, until=None, given=()):
    """The least level budget, in cash, that keeps the target after the `given` ones. No budget bars a job."""
    whole, periods = whole_programme(scenario | {"budget": 1e9}, until), scenario["periods"]
    limits = whole["b_ub"].reshape(periods + scenario["look_ahead"], -1)
    level, step = (1 + scenario.get("inflation", 0)) ** np.minimum(np.arange(len(limits)), periods - 1), 0 * limits
    limits[:, 0], step[len(given) :, 0] = np.pad(given, (0, len(limits) - len(given))) / level, 1 / level[len(given) :]
    found = linprog(
        np.append(0 * whole["c"], 1),
        sparse.hstack([whole["A_ub"], -step.reshape(-1, 1)]),
        limits.ravel(),
        sparse.hstack([whole["A_eq"], np.zeros((len(whole["b_eq"]), 1))]),
        whole["b_eq"],
    )
    assert found.status in (0, 2)
    return found.fun if found.status == 0 else None


def with_regions(scenario, *shares):
    """The assets dealt in pairs among regions, which get these shares of the budget."""
    assets = [row | {"region": f"r{at // 2 % len(shares)}"} for at, row in enumerate(scenario["assets"])]
    budgets = {f"r{at}": share * scenario["budget"] for at, share in enumerate(shares)}
    return scenario | {"assets": assets, "budget": {"region": budgets}}


def with_keys(scenario, name, **keys):
    """With more keys in one type."""
    return scenario | {"types": scenario["types"] | {name: scenario["types"][name] | keys}}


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
