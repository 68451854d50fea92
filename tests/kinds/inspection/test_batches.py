"""Points and draws that are solved together give what each gives alone."""

import numpy as np
import pytest
from scipy import linalg

import maintopt
from maintopt.base.batch import BASELINE, FOLLOWED, INTERVAL_IN, UNSOLVED, Outcomes, ParameterGrid, condensed
from maintopt.base.options import SolveOptions
from maintopt.errors import InputError
from maintopt.kinds.registry import get_kind
from maintopt.numerics.expm import CTMC

KIND = get_kind("inspection")


def model(intervals, **more):
    return {
        "kind": "inspection",
        "parameters": {"wear": 0.3, "price": 900, "cure": 0.8, "gap": 1, "money": 0.05},
        "states": ["good", "worn", "bad", "failed"],
        "failed": ["failed"],
        "rates": {"good": {"worn": "wear"}, "worn": {"bad": 0.5, "failed": 0.02}, "bad": {"failed": "2 * wear"}},
        "entry_cost": {"failed": 8000},
        "downtime_cost_rate": "10 * price",
        "inspection": {"cost": "price / 30", "duration": 0.001, "intervals": intervals},
        "actions": {
            "leave": {},
            "mend": {"cost": 300, "duration": 0.01, "transitions": {"worn": {"good": "cure", "worn": "rest"}}},
            "renew": {"cost": "price", "duration": 0.02, "transitions": {"bad": "good", "failed": "good"}},
        },
    } | more


@pytest.mark.parametrize("objective", [{}, {"discount_rate": "money"}])
@pytest.mark.parametrize("intervals", [[0.25, 1, 3, "never"], ["gap", "3 * gap"], {"min": "gap / 10", "max": 8}])
def test_a_batch_of_points_matches_one_solve_each(write, intervals, objective):
    scenario, random = maintopt.load(write(model(intervals, objective=objective))), np.random.default_rng(0)
    swept = {name: value * random.uniform(0.2, 1.2, 8) for name, value in scenario.parameters.items()}
    swept["cure"][2], swept["wear"][5] = 1.5, -1
    found = Outcomes.empty(8)
    KIND.solve_together(scenario, ParameterGrid(swept, listed=True), SolveOptions(), found)
    assert np.flatnonzero(found.policy_of == UNSOLVED).tolist() == [2, 5]
    for point in range(8):
        values = {name: float(column[point]) for name, column in swept.items()}
        if point in (2, 5):
            with pytest.raises(InputError):
                scenario.changed(values)
            continue
        alone = maintopt.solve(scenario.changed(values))
        assert abs(found.objective[point] - alone.objective) <= found.numbers["error_bound"][point] + alone.error_bound
        assert found.policy(point) == condensed(alone.decisions())
        assert {name: found.numbers[name][point] for name in alone.figures()} == pytest.approx(alone.figures(), 1e-4)


@pytest.mark.parametrize("intervals", [[0.5, 1, 2, 4], {"min": 0.1, "max": 10}])
def test_draws_solved_together_match_one_solve_each(write, intervals):
    visits = [f"{unit},{time},{('good', 'worn')[time > unit % 5]}" for unit in range(30) for time in range(4)]
    write("\n".join(["id,time,state", *visits]), "visits.csv")
    given = model(intervals, records="visits.csv", baselines={"yearly": {"every": 1, "if_found": {"bad": "renew"}}})
    given["rates"]["good"]["worn"] = "fit"
    scenario = maintopt.load(write(given))
    solution = maintopt.solve(scenario)
    draws, decisions = range(1, 200, 66), solution.bare_decisions()
    together = Outcomes.empty(len(draws), decisions)
    KIND.solve_together(scenario, draws, SolveOptions(warm_start=solution), together)
    assert together.compared == [0, 1, 2, 3]
    stays = np.zeros(len(decisions))
    for point, draw in enumerate(draws):
        changed, found = scenario.changed(draw=draw), {name: each[point] for name, each in together.numbers.items()}
        alone = KIND.solve(changed, SolveOptions())
        assert (found["objective"], found[FOLLOWED]) == pytest.approx(
            (alone.objective, KIND.evaluate(changed, solution)), 1e-9
        )
        assert len(alone.baselines) == 2
        for rule in alone.baselines:
            assert found[BASELINE.format(rule.name)] == pytest.approx(rule.objective, 1e-9)
        intervals = {state: found[INTERVAL_IN.format(state)] for state in decisions}
        assert intervals == pytest.approx(alone.decided_intervals(), 1e-4)
        stays += [alone.bare_decisions()[state] == action for state, action in decisions.items()]
    assert together.stays.tolist() == stays.tolist()


@pytest.mark.parametrize("fastest", [3, 3e4])
def test_rows_with_times_of_their_own_match_scipy(fastest):
    random = np.random.default_rng(1)
    rates, exits = np.triu(random.random((5, 5)), 1) * [[1], [fastest], [1], [1], [1]], random.random(5)
    starts, times = random.random((6, 5)) * (np.arange(6) > 0)[:, None], 10 ** random.uniform(-7, 1, (6, 1))
    span, generator = CTMC(rates, exits, 0.3).from_each(starts, times), rates - np.diag(rates.sum(axis=1) + exits)
    for row, (start, [time]) in enumerate(zip(starts, times, strict=True)):
        whole = linalg.expm(np.block([[generator - 0.3 * np.eye(5), np.eye(5)], [np.zeros((5, 10))]]) * time)
        assert span.ending[row] * span.discount_factor[row] == pytest.approx(start @ whole[:5, :5], rel=1e-9)
        assert span.present_time[row] == pytest.approx(start @ whole[:5, 5:], rel=1e-9)


@pytest.mark.parametrize("fastest", [3, 3e5])
def test_no_fine_grid_beats_a_range_in_which_each_state_has_its_own_interval(write, fastest):
    count = 40
    rates = {state: {count - 1: 1e-4 * (1 + state**2), state + 1: 3} for state in range(count - 1)}
    rates[7][8] = fastest
    scenario = {"kind": "inspection", "states": count, "failed": [count - 1], "rates": rates}
    scenario |= {"entry_cost": {count - 1: 50_000}}
    scenario["actions"] = {"leave": {}, "replace": {"cost": 5000, "transitions": dict.fromkeys(range(1, count), 0)}}
    ranged, stepped = (
        maintopt.solve(write(scenario | {"inspection": {"cost": 20, "intervals": {"min": 0.5, "max": 8} | step}}))
        for step in ({}, {"step": 0.05})
    )
    assert 0 < stepped.objective - ranged.objective < 1e-5 * ranged.objective
    assert ranged.error_bound < 1e-9 * ranged.objective
    assert [row.interval for row in ranged.policy] == pytest.approx([row.interval for row in stepped.policy], abs=0.05)
    assert KIND.evaluate(maintopt.load("case.yaml"), ranged) == pytest.approx(ranged.objective, 1e-11)
