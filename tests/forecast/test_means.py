"""Exact means against closed forms and the runs; idle steps; rare events; bounded effort."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from markov_models import random_scenario
from scipy.linalg import expm

import maintopt
from maintopt.forecast.exact import Recurrence, common_tick
from maintopt.kinds.registry import get_kind
from maintopt.studies.api import list_examples
from maintopt.studies.presenting import present
from maintopt.studies.simulate import ForecastRequest, forecast_of

VALVE = """
    kind: inspection
    units: {time: hour, money: EUR}
    states: [ok, worn, burst]
    failed: [burst]
    rates: {ok: {worn: 1e-6, burst: 1e-9}, worn: {burst: 1e-7}}
    entry_cost: {burst: 1e8}
    inspection: {cost: 100, intervals: [INTERVAL]}
    actions:
      leave: {}
      replace: {cost: 5000, transitions: {worn: ok, burst: ok}}
"""
HOURLY = """
    units: {time: hour, money: EUR}
    objective: OBJECTIVE
    states: [ok, worn, failed]
    failed: [failed]
    entry_cost: {failed: 1e6}
    downtime_cost_rate: 50
    actions:
      run:
        cost_rate: 0.1
        sojourn_law: LAW
        transitions: {ok: {worn: 1e-4, failed: 1e-5, ok: rest}, worn: {failed: 1e-3, worn: rest}}
      replace: {transitions: {worn: ok, failed: ok}, cost: 20000, sojourn: 8, downtime: 8}
"""


def inspected(hidden, interval, objective="{}", pace=1):
    return f"""
        kind: inspection
        objective: {objective}
        states: [ok, worn, failed]
        failed: [failed]
        hidden: {hidden}
        rates: {{ok: {{worn: {0.3 * pace}, failed: {0.05 * pace}}}, worn: {{failed: 0.5}}}}
        entry_cost: {{failed: 90}}
        state_cost_rate: [1, 2, 0]
        downtime_cost_rate: 8
        inspection: {{cost: 3, duration: {0.25 if hidden == "[]" else 0}, intervals: [{interval}]}}
        actions:
          leave: {{}}
          mend: {{cost: 10, duration: 0.5, transitions: {{worn: {{ok: 0.9, failed: 0.1}}, failed: ok}}}}
    """


def simulation_of(source):
    scenario = maintopt.load(source)
    return get_kind(scenario.kind).simulation(scenario, maintopt.solve(scenario), None)


def assert_runs_agree_with_exact_means(source, ends, runs=3000):
    """Three routes that share no arithmetic: the exact means, the draws, and the conditional expectations."""
    simulation, ends = simulation_of(source), np.array(ends, dtype=float)
    exact = np.diff(simulation.forecast.exact_means(ends), axis=0, prepend=0)
    draws = simulation.forecast.draw(ends, runs, 1, np.random.default_rng(1), lambda share: None, True)
    for samples in filter(lambda found: found is not None, (draws.amounts, draws.expected)):
        allowed = 4.5 * samples.std(axis=0) / runs**0.5 + 1e-9 + 2 * np.abs(samples).max() / runs * (exact != 0)
        assert (np.abs(samples.mean(axis=0) - exact) <= allowed).all()


def test_a_burst_that_is_never_drawn_still_counts(write, cli):
    name = write(VALVE.replace("INTERVAL", "1 year"))
    found = maintopt.simulate(name, duration="10 years", period="1 year", runs=200)
    generator = np.zeros((3, 3))  # ok, worn and the bursts so far; a burst is mended at once, for 5,000
    generator[0], generator[1] = (-1e-6, 1e-6, 1e-9), (1e-7, -1e-7, 1e-7)
    bursts, cost = expm(generator * found.periods[0].end)[0, 2], found.periods[0].cost
    assert (found.means, cost.standard_error, cost.p90) == ("exact", 0, 0)
    assert found.periods[0].failures.mean == pytest.approx(bursts, rel=1e-9)
    assert cost.mean == pytest.approx(bursts * (1e8 + 5000), rel=1e-9)
    assert "seldom or never drawn" in found.warnings[0]
    assert pickle.loads(pickle.dumps(found)).periods == found.periods
    shown = " ".join(cli("simulate", name, "--duration", "10 years").out.split())
    assert f"is {cost.mean:,.0f} EUR" in shown
    assert "Available" not in shown
    assert "0 to 0" not in shown


def test_with_no_common_tick_the_means_are_conditional_and_say_how_sure(write, cli):
    name = write(VALVE.replace("INTERVAL", str(9000 + math.pi)))
    outcome = cli("simulate", name, "--duration", "10 years", "--format", "json")
    found = json.loads(outcome.out)
    cost = found["periods"][0]["cost"]
    assert found["means"] == "conditional"
    assert 0 < cost["standard_error"] < 200
    assert cost["mean"] == pytest.approx(1256, abs=4 * cost["standard_error"])
    assert "seldom or never drawn" in found["warnings"][0]
    assert "availability_p90,cost_standard_error," in cli("simulate", name, "--format", "csv").out


def test_a_dear_state_that_no_run_reaches_is_warned_of(write):
    name = write("""
        states: [ok, leaking]
        actions:
          run: {transitions: {ok: {leaking: 1e-9, ok: rest}}, cost: 1, sojourn_law: {weibull: {shape: 2}}}
          mend: {transitions: {leaking: ok}, cost: 1e10}
    """)
    found = maintopt.simulate(name, duration=20, runs=200)
    assert found.seldom_drawn
    assert "may be far from that" in present(found).headline


@pytest.mark.parametrize("example", ["pump", "gearbox", "bearing", "fleet", "relief-valve"])
def test_an_ordinary_forecast_has_no_warning(example):
    assert example in [name for name, *_ in list_examples()]
    assert not maintopt.simulate(example).seldom_drawn


@pytest.mark.parametrize("objective", [{}, {"horizon": 3}])
@pytest.mark.parametrize("seed", range(6))
def test_exact_means_of_random_processes(write, seed, objective):
    scenario = random_scenario(seed) | {"objective": objective, "entry_cost": {0: 6}, "downtime_cost_rate": 4}
    for index, action in enumerate(scenario["actions"].values()):
        action |= {"cost_rate": 2, "sojourn": 0.5 + index, "downtime": 0.3 * (index % 2)}
        if seed % 2 and not objective and index != 1:
            action |= {"sojourn_law": "exponential", "downtime": index * 1.25 if index == 2 else 0}
    assert_runs_agree_with_exact_means(write(scenario), [1.5, 3, 4.25, 9])


@pytest.mark.parametrize("pace", [1, 0.05])
@pytest.mark.parametrize("interval", ["1", "1, 2.5", "never"])
@pytest.mark.parametrize("hidden", ["[]", "[failed]"])
def test_exact_means_of_inspected_assets(write, hidden, interval, pace):
    assert_runs_agree_with_exact_means(write(inspected(hidden, interval, pace=pace)), [1, 2, 5, 7.25, 20])


@pytest.mark.parametrize("strategy", ["block", "minimal-repair"])
def test_exact_means_of_replacement_by_the_calendar(write, strategy):
    scenario = {"kind": "lifetime", "lifetime": {"weibull": {"shape": 2.5, "scale": 3}}, "strategy": strategy}
    name = write(scenario | {"preventive_cost": 1, "failure_cost": 6})
    assert_runs_agree_with_exact_means(name, [1, maintopt.solve(name).interval, 5, 12])


def test_age_replacement_counts_a_failure_by_its_hazard(write):
    scenario = {"kind": "lifetime", "lifetime": {"weibull": {"shape": 3, "scale": 100}}}
    name = write(scenario | {"preventive_cost": 1, "failure_cost": 1e7})
    interval = maintopt.solve(name).interval
    found = maintopt.simulate(name, duration=2.5 * interval, period=2.5 * interval, runs=100)
    assert found.total.failures.mean == pytest.approx((2 + 0.5**3) * (interval / 100) ** 3, rel=1e-5)
    assert found.seldom_drawn


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_idle_steps_are_passed_over_without_changing_the_answer(write, law):
    name = write(HOURLY.replace("OBJECTIVE", "{}").replace("LAW", law))
    assert simulation_of(name).forecast.events(87_600) < 100
    assert_runs_agree_with_exact_means(name, [1000.5, 8760, 20_000])


@pytest.mark.parametrize("objective", ["{}", "{discount_rate: 1e-5}", "{discount: 0.9999}"])
def test_the_check_passes_over_idle_steps_too(write, objective):
    sources = [HOURLY.replace("OBJECTIVE", objective).replace("LAW", "fixed")]
    if "discount:" not in objective:
        sources += [inspected("[]", 1, objective.replace("1e-5", "1e-3"), 0.001)]
    for source in sources:
        found = maintopt.simulate(write(source), duration=100, runs=600)
        assert abs(found.objective.mean - found.exact) < 4.5 * found.objective.standard_error < 0.2 * found.exact


RING = """
    objective: {discount: 0.999999}
    states: [day, night]
    actions: {run: {transitions: {day: night, night: day}, cost: {day: 3, night: 1}}}
"""


def test_a_check_that_would_take_millions_of_events_ends_on_the_solvers_values(write):
    found = maintopt.simulate(write(RING), duration=10, runs=10)
    assert found.objective.mean == pytest.approx(found.exact, rel=1e-8)
    assert "solver's values" in found.notes[0]


def test_a_check_that_cannot_be_made_is_left_out(write, cli):
    scenario = {"kind": "lifetime", "lifetime": {"weibull": {"shape": 3, "scale": 1}}, "preventive_cost": 1}
    name = write(scenario | {"failure_cost": 5, "objective": {"discount_rate": 1e-7}})
    found = json.loads(cli("simulate", name, "--format", "json").out)
    assert found["objective"]["mean"] is None
    assert "not simulated as a check" in found["notes"][0]


def test_a_bounded_forecast_is_shortened_and_says_so(write):
    scenario, shares = maintopt.load(write(RING)), []
    request = ForecastRequest(runs=5, duration=1e7, bounded=True)
    found = forecast_of(scenario, maintopt.solve(scenario), request, lambda *told: shares.append(told))
    assert found.total.end == 10_000
    assert found.total.cost.mean == pytest.approx(20_000)
    assert "shortened" in found.notes[-1]
    shares = [share for activity, share in shares if activity == "simulating"]
    assert shares == sorted(shares)
    assert (shares[0] < 0.1, shares[-1]) == (True, 1)


def test_a_fleets_means_are_those_of_its_plan():
    solution, found = maintopt.solve("fleet"), maintopt.simulate("fleet", runs=50)
    assert found.total.failures.mean == pytest.approx(solution.figures()["expected_failures"], rel=1e-12)
    assert found.total.cost.mean == pytest.approx(solution.objective, rel=1e-12)


def test_long_sojourns_on_a_fine_lattice_have_exact_means():
    assert_runs_agree_with_exact_means("pump", [1, 2.5, 12, 36])


def test_squaring_and_stepping_follow_the_same_recurrence():
    luck = np.random.default_rng(0)
    terms = Recurrence(*luck.integers(0, 3, (2, 12)), luck.integers(1, 6, 12), luck.random(12) / 2, luck.random(3))
    ticks = np.array([0, 1, 7, 40])
    squared = terms._by_squaring(ticks, np.full(3, 5))
    assert squared == pytest.approx(terms._by_stepping(ticks, True))
    assert squared == pytest.approx(terms._by_stepping(ticks, False))
    assert squared == pytest.approx(replace(terms, lags=terms.lags * 7).by_blocks(280)[ticks * 7])
    assert replace(terms, lags=terms.lags * 10**6).at(ticks * 10**8) is None


def test_a_common_tick_is_found_only_where_there_is_one():
    assert common_tick(np.array([0.1, 0.25, 3])) == pytest.approx(0.05)
    assert common_tick(np.array([1, math.pi])) is None


def test_a_mean_too_small_to_matter_is_shown_as_nothing(cli, write):
    steady = {"kind": "degradation", "level": {"new": 12, "failed": 6}, "wear": {"gamma": {"mean": 0.25, "sd": 0.05}}}
    name = write(steady | {"inspection": {"cost": 3000, "intervals": [1]}, "preventive_cost": 2e4, "failure_cost": 2e5})
    shown = " ".join(cli("simulate", name, "--duration", "3", "--period", "1", "--runs", "100").out.split())
    assert ("first time unit from new at 0, " in shown, "e-" in shown) == (True, False)
