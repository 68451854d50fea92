"""Models by formula for tests: a plain interpreter that writes one out in full, and random ones."""

import itertools
import math


def evaluated(text, names):
    """By Python's own parser. The texts here keep `and` and `or` to truths, where the two languages agree."""
    return eval(str(text), {"min": min, "max": max, "floor": math.floor, "ceil": math.ceil, "exp": math.exp}, names)


class Interpreter:
    """One state at a time, with dictionaries. Chances must be sound, and words must not be shared between lists."""

    def __init__(self, scenario):
        self.scenario, self.variables = scenario, scenario["variables"]
        self.words = {name: each for name, each in self.variables.items() if isinstance(each, list)}
        self.known = {word: at for words in self.words.values() for at, word in enumerate(words)}
        self.known |= scenario.get("parameters", {}) | {"otherwise": True}
        self.known |= {name: each.__getitem__ for name, each in scenario.get("lookups", {}).items()}

    def value(self, text, state, choices=()):
        names = self.known | dict(zip(self.variables, state, strict=True)) | dict(choices)
        for name, formula in reversed(self.scenario.get("formulas", {}).items()):
            text = str(text).replace(name, f"({formula})")
        return evaluated(text, names)

    def name(self, state):
        pairs = zip(self.variables, state, strict=True)
        return ",".join(f"{name}={self.words[name][at] if name in self.words else at}" for name, at in pairs)

    def chances(self, given, state, choices):
        numbers = [0 if each == "rest" else self.value(each, state, choices) for each in given]
        rest = 1 - sum(numbers) if sum(numbers) < 1 - 1e-12 else 0
        return [rest if each == "rest" else number for each, number in zip(given, numbers, strict=True)]

    def moves(self, given, state, choices=()):
        branches, reached = given if isinstance(given, list) else [given], {}
        shares = self.chances([branch.get("chance", 1) for branch in branches], state, choices)
        for branch, share in zip(branches, shares, strict=True):
            each = []
            for name in self.variables if share else ():
                outcomes = own if isinstance(own := branch.get(name, name), dict) else {own: 1}
                pairs = zip(outcomes, self.chances(list(outcomes.values()), state, choices), strict=True)
                each.append([(round(self.value(text, state, choices)), chance) for text, chance in pairs if chance])
            for drawn in itertools.product(*each) if share else ():
                target = tuple(value for value, _ in drawn)
                reached[target] = reached.get(target, 0) + share * math.prod(chance for _, chance in drawn)
        return reached

    def options(self, state):
        for name, action in self.scenario["actions"].items():
            listed = action.get("choices", {})
            for values in itertools.product(*listed.values()):
                choices = tuple(zip(listed, values, strict=True))
                if self.value(action.get("when", 1), state, choices):
                    yield name, action, choices

    def start(self):
        first = tuple(0 if isinstance(each, list) else each["min"] for each in self.variables.values())
        return self.moves(self.scenario.get("objective", {}).get("start", {}), first)

    def states(self):
        found = list(self.start())
        for state in found:
            for _, action, choices in self.options(state):
                found += [each for each in self.moves(action.get("next", {}), state, choices) if each not in found]
        return sorted(found)

    def baseline(self, entries, state):
        offered = {(name, choices) for name, _, choices in self.options(state)}
        for name, entry in entries.items():
            entry = dict(entry) if isinstance(entry, dict) else {"when": entry}
            if self.value(entry.pop("when"), state):
                choices = tuple((key, self.value(text, state)) for key, text in entry.items())
                if (name, choices) in offered:
                    return label(name, choices)
        [(name, choices)] = offered
        return label(name, choices)


def label(action, choices):
    """As an option's own label, for a scenario in which each option is an action."""
    return f"{action} ({', '.join(f'{name}={value:g}' for name, value in choices)})" if choices else action


def written_out(scenario):
    """The same model with `states` and `transitions`, and each option as an action of its own."""
    model = Interpreter(scenario)
    states, name, actions = model.states(), model.name, {}

    def by_state(text):
        return {name(state): float(model.value(text, state)) for state in states}

    for state in states:
        for action_name, action, choices in model.options(state):
            own = actions.setdefault(label(action_name, choices), {"transitions": {}})
            moves = model.moves(action.get("next", {}), state, choices)
            own["transitions"][name(state)] = {name(target): chance for target, chance in moves.items()}
            for key in action.keys() & {"cost", "reward", "cost_rate", "reward_rate", "sojourn", "downtime"}:
                own.setdefault(key, {})[name(state)] = float(model.value(action[key], state, choices))
            if law := action.get("sojourn_law"):
                own["sojourn_law"] = {"gamma": {"shape": model.value(law["gamma"]["shape"], state, choices)}}
    objective = scenario.get("objective", {}) | {"start": {name(each): p for each, p in model.start().items()}}
    objective |= {"terminal": by_state(objective["terminal"])} if "terminal" in objective else {}
    plain = {key: scenario[key] for key in scenario.keys() & {"downtime_cost_rate", "limits", "units"}}
    plain |= {key: by_state(scenario[key]) for key in scenario.keys() & {"state_cost", "state_cost_rate"}}
    if "failed" in scenario:
        plain["failed"] = [state for state, holds in by_state(scenario["failed"]).items() if holds]
    if not plain.get("failed") and not any("downtime" in action for action in actions.values()):
        plain.pop("downtime_cost_rate", None)
    plain["baselines"] = {
        rule: {name(state): model.baseline(entries, state) for state in states}
        for rule, entries in scenario.get("baselines", {}).items()
    }
    return plain | {"states": list(map(name, states)), "actions": actions, "objective": objective}


def random_number(luck, names, depth=2):
    if not depth or luck.random() < 0.2:
        return luck.choice([*names, *names, "1", "2", "0.5", "price", "table(grade)"])
    a, b, condition = (make(luck, names, depth - 1) for make in (random_number, random_number, random_condition))
    forms = ["({} + {})", "({} - {})", "{} * {}", "min({}, {})", "max({}, {})", f"({{}} if {condition} else {{}})"]
    return luck.choice([*forms, f"({condition}) * {{}} + {{}}"]).format(a, b)


def random_condition(luck, names, depth=2):
    a, b, c = (random_number(luck, names, min(depth, 1)) for _ in range(3))
    first, second = luck.choices(["==", "!=", "<", "<=", ">", ">="], k=2)
    if not depth or luck.random() < 0.4:
        return luck.choice([f"{a} {first} {b}", f"{a} {first} {b} {second} {c}", f"grade {first} worn"])
    p, q, r = (random_condition(luck, names, depth - 1) for _ in range(3))
    return luck.choice([f"not {p}", f"{p} and {q}", f"{p} or {q} and not {r}", f"({p} or {q}) and {r}"])


def random_model(luck):
    """Sound by construction: values are held within their ranges, and `wait` is always offered."""
    ends = {"x": (-1, luck.randint(0, 4)), "grade": (0, 2), "y": (2, luck.randint(2, 4))}

    def chance(names):
        return f"min(max({random_number(luck, names, 1)}, 0), 2) / 5"

    def branch(names):
        def value(name):
            return f"min(max(floor({name} + {random_number(luck, names, 1)}), {ends[name][0]}), {ends[name][1]})"

        def outcomes(name):
            return {value(name): chance(names), value(name): chance(names), str(ends[name][0]): "rest"}

        return {name: luck.choice([value, outcomes])(name) for name in luck.sample(list(ends), luck.randint(1, 3))}

    def action(choices):
        names = [*ends, *choices, "FIRST", "SECOND"]
        joint = [branch(names) | {"chance": chance(names)}, branch(names) | {"chance": "rest"}]
        amounts = luck.sample(["cost", "reward", "cost_rate", "reward_rate"], 2)
        own = {key: random_number(luck, names) for key in amounts} | {"next": luck.choice([joint, branch(names)])}
        own |= {"sojourn": f"1 + {chance(names)}", "downtime": chance(names)} if luck.random() < 0.6 else {}
        own |= {"sojourn_law": {"gamma": {"shape": "1 + t"}}} if choices and luck.random() < 0.5 else {}
        return own | {"when": random_condition(luck, names), "choices": choices}

    horizon = {"horizon": 4, "terminal": random_number(luck, list(ends))}
    objective = luck.choice([{}, {"discount": 0.9}, {"discount_rate": 0.1}, {"goal": "profit"} | horizon])
    return {
        "parameters": {"price": 3},
        "variables": {name: {"min": low, "max": high} for name, (low, high) in ends.items()}
        | {"grade": ["good", "worn", "bad"]},
        "lookups": {"table": [0.5, 4, 1]},
        "formulas": {"FIRST": random_number(luck, list(ends)), "SECOND": "FIRST - y"},
        "objective": objective | {"start": {"x": {"-1": 0.25, "0": "rest"}, "y": 2}},
        "failed": "grade == bad",
        "downtime_cost_rate": 2,
        "state_cost_rate": random_number(luck, list(ends)),
        "state_cost": random_number(luck, list(ends)),
        "actions": {"wait": action({}) | {"when": 1}, "work": action({"t": [0, 1, 2]}), "mend": action({})},
        "baselines": {
            "today": {
                "mend": random_condition(luck, list(ends)),
                "work": {"when": random_condition(luck, list(ends)), "t": "min(y - 2, grade)"},
                "wait": "otherwise",
            }
        },
    }
