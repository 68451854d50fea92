"""Models by formula: a million states beside Storm, and hidden components beside the published results of SARSOP.

The k-out-of-n systems and their results are those of the imprl benchmark (Bhustali, Morato, Papakonstantinou and
Andriotis; github.com/prateekbhustali/imprl, Apache-2.0). Set MACHINE_POMDP to the path of Cassandra's `machine.POMDP`
to have that too.
"""

import os
from itertools import product
from pathlib import Path

from benchmarks.measure import Line, agree, cost, faster, maintopt, saved, script

MACHINE = Path(os.environ["MACHINE_POMDP"]).resolve() if "MACHINE_POMDP" in os.environ else None
UNITS = {"a": (5, 500, 40), "b": (7, 400, 55)}  # the jump in wear, how slowly jumps grow likelier, and the price

# The chances of wear from good and from worn; the price and success of a replacement; an inspection's price, and its
# chance of being right before and after a failure.
COMPONENTS = {
    "a": (0.18, 0.13, 50, 0.95, 5, 0.8, 0.95),
    "b": (0.28, 0.22, 30, 0.9, 3, 0.85, 0.9),
    "c": (0.21, 0.15, 80, 0.98, 8, 0.9, 0.98),
    "d": (0.28, 0.22, 90, 1, 4, 0.9, 1),
}
PUBLISHED = {  # by k and n, the lower bound and the cost of the rule
    (1, 2): (53.3987, 53.7203),
    (2, 2): (193.398, 193.466),
    (1, 3): (40.4709, 46.7027),
    (2, 3): (127.23, 145.059),
    (3, 3): (410.911, 424.166),
    (1, 4): (43.6696, 51.8249),
    (2, 4): (113.191, 141.758),
    (3, 4): (272.843, 309.061),
    (4, 4): (727.363, 755.521),
}


def two_units():
    """Made up: two units that wear, share a set-up, and draw on one stock of spares that come three at a time."""
    wear = {
        unit: {f"min({unit}1 + 1, 99)": 0.3, f"min({unit}1 + {jump}, 99)": f"0.1 + {unit}1/{scale}", f"{unit}1": "rest"}
        for unit, (jump, scale, _) in UNITS.items()
    }
    prices = " + ".join(f"{price} * new_{unit}" for unit, (*_, price) in UNITS.items())
    running = "0.2 * stock + (a1**2 + b1**2) / 500 + 300 * (a1 == 99 or b1 == 99)"
    act = {
        "choices": {choice: [0, 1] for choice in ("new_a", "new_b", "order")},
        "when": "new_a + new_b <= stock and (not order or due == 0 and stock <= 6)",
        "cost": f"60 * (new_a or new_b) + {prices} + 90 * order + {running}",
        "next": wear | {"stock": "stock - new_a - new_b + 3 * (due == 1)", "due": "13 if order else max(due - 1, 0)"},
    }
    return {
        "objective": {"discount": 0.98},
        "variables": {
            name: {"min": 0, "max": most} for name, most in {"a": 99, "b": 99, "stock": 9, "due": 13}.items()
        },
        "formulas": {f"{unit}1": f"0 if new_{unit} else {unit}" for unit in UNITS},
        "failed": "a == 99 or b == 99",
        "actions": {"act": act},
    }


def two_units_in_prism():
    """The same model, with a module for each unit and one for the stock."""
    modules = {unit: [f"{unit} : [0..99] init 0;"] for unit in UNITS}
    stores, rewards = ["stock : [0..9] init 0;", "due : [0..13] init 0;"], []
    for *renewed, order in product((0, 1), repeat=3):
        label = f"[act{renewed[0]}{renewed[1]}{order}]"
        after = {unit: "0" if is_new else unit for unit, is_new in zip(UNITS, renewed, strict=True)}
        for unit, (jump, scale, _) in UNITS.items():
            now, jumps = after[unit], f"(0.1+{after[unit]}/{scale})"
            steps = f"0.3 : ({unit}'=min({now}+1,99)) + {jumps} : ({unit}'=min({now}+{jump},99))"
            modules[unit].append(f"{label} true -> {steps} + 0.7-{jumps} : ({unit}'={now});")
        guard, due = ("& due=0 & stock<=6", "13") if order else ("", "max(due-1,0)")
        stock = f"stock-{sum(renewed)}+(due=1 ? 3 : 0)"
        stores.append(f"{label} stock>={sum(renewed)} {guard} -> (stock'={stock}) & (due'={due});")
        price = (
            60 * any(renewed)
            + 90 * order
            + sum(each[2] * new for each, new in zip(UNITS.values(), renewed, strict=True))
        )
        a, b = after.values()
        rewards.append(f"{label} true : {price} + 0.2*stock + ({a}*{a}+{b}*{b})/500 + ({a}=99 | {b}=99 ? 300 : 0);")
    parts = [[f"module of_{name}", *lines, "endmodule"] for name, lines in (modules | {"stock": stores}).items()]
    return "\n".join(["mdp", *(line for part in parts for line in part), 'rewards "cost"', *rewards, "endrewards\n"])


def formulas():
    Path("model.prism").write_text(two_units_in_prism())
    ours = maintopt("solve", saved(two_units()), repeats=2)
    storm = script("storm_model", "model.prism", 0.98, repeats=2)
    agree(float(ours.out.split("cost: ")[1].split()[0]), storm.json["value"], 1e-5, "two units")
    job = f"solve, {storm.json['states']:,} states by formula, to the table"
    yield faster(job, (ours.seconds, ours.megabytes), "stormpy", (storm.seconds, storm.megabytes), 2)
    share, theirs = ours.megabytes / storm.megabytes, f"stormpy: {storm.megabytes:,.0f} MB"
    yield Line("its memory", f"{ours.megabytes:,.0f} MB", theirs, f"{share:.0%}", "at most 100%", share <= 1)


def k_out_of_n(k, n):
    """A step with fewer than k working costs three times all replacements. With four, any work costs 4 more."""
    components = dict(list(COMPONENTS.items())[:n])
    act, lookups, prices = {"choices": {}, "next": {}, "readings": {}}, {}, []
    for name, (wears, fails, price, works, fee, right, finds) in components.items():
        lookups[f"wear_{name}"] = [wears, fails, 0]
        lookups[f"reads_{name}"] = [[1 - right, right, 1 - finds], [0, (1 - right) / 2, finds]]
        new = f"{works} * fix_{name}"
        act["choices"] |= {f"fix_{name}": [0, 1], f"look_{name}": [0, 1]}
        act["next"][name] = {"good": f"{new} * {1 - wears}", "worn": f"{new} * {wears}"}
        act["next"][name] |= {f"{name} + 1": f"(1 - {new}) * wear_{name}({name})", name: "rest"}
        shown = {word: f"look_{name} * reads_{name}({row}, {name})" for row, word in enumerate(["worn", "failed"])}
        act["readings"][f"gauge_{name}"] = shown | {"nothing": "rest"}
        prices.append(f"{price} * fix_{name} + {fee} * look_{name}")
    act["when"] = " and ".join(f"not (fix_{name} and look_{name})" for name in components)
    act["cost"] = " + ".join([*prices, f"{4 * (n == 4)} * ({' or '.join(act['choices'])})"])
    working = " + ".join(f"({name} != failed)" for name in components)
    return {
        "objective": {"discount": 0.8, "start": {name: {"good": 0.6, "worn": 0.4} for name in components}},
        "variables": {name: ["good", "worn", "failed"] for name in components},
        "lookups": lookups,
        "state_cost": f"{3 * sum(each[2] for each in components.values())} * ({working} < {k})",
        "actions": {"act": act},
    }


def _bounded(job, path, against=""):
    run = maintopt("solve", path, "--format", "json")
    low, high = (run.json.get(end, run.json["objective"]) for end in ("lower_bound", "upper_bound"))
    ours, gap = (
        f"{low:.6g} to {high:.6g}; {cost(run.seconds, run.megabytes)}",
        run.json["error_bound"] / run.json["objective"],
    )
    is_met = run.seconds < 90 and run.megabytes < 2000
    return Line(job, ours, against, f"{gap:.2%} from the bound", "about a minute, under 2,000 MB", is_met)


def imprl():
    for (k, n), (bound, rule) in PUBLISHED.items():
        yield _bounded(f"{k} of {n}", saved(k_out_of_n(k, n)), f"SARSOP: {bound:g} to {rule:g}")
    if MACHINE:
        yield _bounded("machine.POMDP, 256 states", MACHINE)


SUITES = {"formulas": formulas, "imprl": imprl}
