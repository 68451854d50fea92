"""Small random markov scenarios, and their optima by enumerating every policy in exact fractions."""

import itertools
from fractions import Fraction

import numpy as np

METHODS = ("auto", "value-iteration", "policy-iteration", "smdp", "linear-program")


def random_scenario(seed, *, connected=False, states=None):
    """Rows are often certain, so periods, several classes and ties are common."""
    random = np.random.default_rng(seed)
    count, actions = states or int(random.integers(2, 5)), {}
    for action in range(int(random.integers(2, 4))):
        rows = []
        for _ in range(count):
            targets = random.choice(count, random.integers(1, 3))
            row = np.bincount(random.choice(targets, 16 - count * connected), minlength=count) + connected
            rows.append((row / 16).tolist() if action == 0 or random.random() < 0.75 else None)
        sojourn = random.choice([0.5, 1, 1, 4], count)
        actions[f"a{action}"] = {
            "transitions": rows,
            "cost": random.integers(-2, 3 if seed % 2 else 30, count).tolist(),
            "sojourn": sojourn.tolist(),
            "downtime": (sojourn * random.choice([0, 0.25, 0.5, 1], count)).tolist(),
        }
    return {"states": count, "failed": [count - 1], "actions": actions}


def policies(scenario):
    offered = [
        [name for name, action in scenario["actions"].items() if action["transitions"][state]]
        for state in range(scenario["states"])
    ]
    return itertools.product(*offered)


def _solved(matrix, amounts):
    rows = [[*row, amount] for row, amount in zip(matrix, amounts, strict=True)]
    for pivot in range(len(rows)):
        rows[pivot] = [cell / rows[pivot][pivot] for cell in rows[pivot]]
        for other in set(range(len(rows))) - {pivot}:
            rows[other] = [a - rows[other][pivot] * b for a, b in zip(rows[other], rows[pivot], strict=True)]
    return [row[-1] for row in rows]


def exact_values(scenario, policy, discount=None, amount="cost"):
    """The long-run rate is the limit of the value times a vanishing discount rate."""
    rate, matrix, amounts = Fraction(1, 10**40), [], []
    for state, name in enumerate(policy):
        action = scenario["actions"][name]
        row = [
            -Fraction(chance) * (1 if discount is None else Fraction(str(discount)))
            for chance in action["transitions"][state]
        ]
        row[state] += 1 + rate * Fraction(action["sojourn"][state]) * (discount is None)
        matrix.append(row)
        amounts.append(Fraction(action[amount][state]) * (rate if discount is None else 1))
    return _solved(matrix, amounts)


def exact_optimum(scenario, discount=None):
    return [
        min(each) for each in zip(*(exact_values(scenario, at, discount) for at in policies(scenario)), strict=True)
    ]
