"""Spares, forced outages, names of levels and the summary, as a user meets them."""

import csv
import io
import pickle

import numpy as np
import pytest
from system_models import Flat, followed

import maintopt
from maintopt.errors import NoAnswerError
from maintopt.kinds.system.evaluate import PolicyEvaluation
from maintopt.kinds.system.policy import replaced_units, states_of

LEVELS = ["good", "worn", "poor", "failed"]
PUMP = {
    "transitions": [[0.92, 0.07, 0.01, 0], [0, 0.88, 0.1, 0.02], [0, 0, 0.85, 0.15], [0, 0, 0, 1]],
    "replace_cost": [1800, 1800, 1800, 4200],
    "running_cost": [0, 60, 220, 0],
}
MOTOR = {"transitions": [[0.95, 0.05, 0], [0, 0.92, 0.08], [0, 0, 1]], "replace_cost": 700}
LAMP = {"transitions": [[0.9, 0.1], [0, 1]], "replace_cost": 5}
FORCED = {"cost": 20000, "duration": 0.1}


def station(pump=(), motor=MOTOR, **keys):
    components = {"pump": PUMP | {"count": 2} | dict(pump)} | ({"motor": motor} if motor else {})
    costs = {"setup_cost": 4000, "outage_cost": 50000, "forced_outage": {"cost": 0}}
    return {"kind": "system", "units": {"time": "month"}, **costs, "components": components, **keys}


def words(outcome):
    return " ".join(outcome.out.split())


def test_a_forced_outage_is_paid_and_counted_as_the_closed_form_says(write):
    lamps = {"lamp": LAMP | {"count": 2, "needs": 1}}
    scenario = {"kind": "system", "outage_cost": 999, "forced_outage": {"cost": 300, "duration": 0.25}}
    solution = maintopt.solve(write(scenario | {"components": lamps}))
    assert solution.objective == pytest.approx(2 * 0.1 * 5 + 0.01 * 300)
    assert solution.indicators.availability == pytest.approx(1 - 0.01 * 0.25)
    assert solution.indicators.cost_breakdown["forced outages"] == pytest.approx(3)
    assert not solution.notes


def test_a_spare_pump_does_not_stand_in_for_the_motor(write):
    assert maintopt.solve(write(station({"needs": 1})), at={"motor": 2}).at.replace == ("motor",)
    assert maintopt.solve(write(station(needs=2)), at={"motor": 2}).at.replace == ()


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (station({"needs": 1}, needs=2), "cannot be combined"),
        (station({"needs": 3}), "from 1 to 2"),
        (station(forced_outage={"duration": 2}), "at most 1"),
        (station(forced_outage={"cost": -1}), "at least 0"),
        (station(forced_outage=5), "forced_outage"),
        (station({"count": 501}), "from 1 to 500"),
        (station({"levels": LEVELS}, baselines={"today": {"pump": "bad"}}), "no level 'bad'"),
        (station(baselines={"today": {"pump": {"alone": 2, "at_least": 2}, "pump.1": 1}}), "under one rule"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, write, scenario, message):
    outcome = cli("solve", write(scenario))
    assert (outcome.code, message in " ".join(outcome.err.split())) == (2, True)


def test_a_note_says_when_no_failure_stops_the_plant(write):
    assert "never stops the plant" in maintopt.solve(write(station())).notes[0]
    assert "does not stop the plant" in maintopt.solve(write(station(outage_cost=0))).notes[0]


def test_a_sweep_prices_each_further_pump():
    points = maintopt.sweep("duty-and-spare", "pumps=1,2,3").points
    alone = [maintopt.solve(maintopt.load("duty-and-spare", {"pumps": count})).objective for count in (1, 2, 3)]
    assert [point.objective for point in points] == pytest.approx(alone)
    assert alone[0] > alone[1] > alone[2]


def test_a_report_copes_with_a_count_that_is_a_parameter(cli):
    assert cli("report", "duty-and-spare", "-o", "report.html").code == 0


def test_levels_go_by_name_and_files_keep_numbers(cli, write):
    named = write(station({"levels": LEVELS, "needs": 1}, baselines={"a": {"pump": "poor"}, "b": {"pump": 2}}))
    found = cli("solve", named, "--at", "pump.1=Failed,pump.2=2", "--format", "json").json
    assert found["at"]["levels"] == {"pump.1": 3, "pump.2": 2, "motor": 0}
    assert found["baselines"][0]["objective"] == found["baselines"][1]["objective"]
    assert cli("solve", named, "--at", "pump=0/0/1/1", "--format", "json").json["at"] == found["at"]
    assert "pump.1 failed, pump.2 poor" in words(cli("solve", named, "--at", "pump.1=3,pump.2=poor"))
    assert "'worn'" in cli("solve", named, "--at", "pump.1=wron").err
    assert "is 2 units" in cli("solve", named, "--at", "pump=poor").err


def test_a_baseline_may_tell_like_units_apart_or_count_them(write):
    rules = {"apart": {"pump": 2, "pump.2": 1}, "two": {"pump": {"alone": 2, "at_least": 2, "when_open": 1}}}
    solution = maintopt.solve(write(station({"count": 3, "needs": 2}, forced_outage=FORCED, baselines=rules)))
    flat = Flat(solution.system)
    bits, levels = 1 << np.arange(4), flat.levels
    apart = bits @ (levels >= [[2], [1], [2], [2]])
    two = np.where(((levels[:3] >= 2).sum(axis=0) >= 2) | (levels[3] == 2), bits @ (levels >= [[1], [1], [1], [2]]), 0)
    assert [rule.objective for rule in solution.baselines[:2]] == pytest.approx(
        [flat.evaluate(apart)[0], flat.evaluate(two)[0]]
    )


def test_a_baseline_that_cannot_be_evaluated_does_not_cost_the_answer(write, monkeypatch):
    def unsettled(*arguments, **options):
        raise NoAnswerError("It did not settle.")

    monkeypatch.setattr(PolicyEvaluation, "cost", unsettled)
    solution = maintopt.solve(write(station(baselines={"today": {"pump": {"alone": 3, "when_open": 1}}})))
    assert "today" not in [rule.name for rule in solution.baselines]
    assert "'today' is left out" in solution.warnings[0]


@pytest.mark.parametrize(
    "scenario",
    [
        station(motor=None, needs=1),
        station({"count": 3, "needs": 1}, motor=None),
        station({"count": 3, "needs": 2}, forced_outage=FORCED),
        station({"needs": 1}, forced_outage=FORCED, objective={"discount": 0.98}),
        station({"count": 1}, needs=1, forced_outage=FORCED),
        station({"count": 3, "running_cost": [0, 60, 220, 900]}, motor=None, outage_cost=0, setup_cost=20000),
    ],
)
def test_the_rule_offered_costs_what_it_says_and_at_most_two_per_cent_more(write, scenario):
    solution = maintopt.solve(write(scenario))
    flat, summary = Flat(solution.system), solution.summary
    assert summary.is_simple
    cost = flat.evaluate(np.array([followed(summary, solution.system, levels) for levels in flat.states]))[0]
    assert cost == pytest.approx(summary.objective)
    assert cost <= 1.02 * solution.objective


def test_the_policy_and_its_stages_count_like_units(cli, write):
    scenario = write(station(motor=None, needs=1))
    found = cli("solve", scenario, "--format", "json").json
    assert (found["states"], found["distinct_states"], len(found["policy"])) == (16, 10, 10)
    assert " never" not in words(cli("solve", scenario)).partition("Against other")[0]
    stages = cli("solve", scenario, "--horizon", 2, "--format", "json").json["stages"]
    assert [row["state"] for row in stages[1]["policy"]] == [row["state"] for row in found["policy"]]


def test_a_rate_of_replacement_is_summed_over_like_units(write):
    solution = maintopt.solve(write(station({"count": 3}, motor=None, needs=1)))
    flat = Flat(solution.system)
    replaced = replaced_units(solution.best, flat.levels)
    rates = replaced @ flat.limit((1 << np.arange(3)) @ replaced)[0]
    assert solution.indicators.action_rate["replace pump"] == pytest.approx(rates.sum(), abs=1e-9)


def test_a_sweep_words_the_rule_of_each_component():
    [point] = maintopt.sweep("pump-station", {"draining": [4000]}).points
    assert list(point.policy) == ["pump", "motor", "valve"]
    assert all(rule.startswith("act when ") and ", then replace " in rule for rule in point.policy.values())


def test_without_a_simple_rule_the_main_decisions_are_shown(cli, write):
    # The middle level is dear and the next is free, which no threshold can follow.
    odd = {
        "transitions": [[0.5, 0.25, 0.25, 0], [0, 0.9, 0, 0.1], [0, 0, 0.99, 0.01], [0, 0, 0, 1]],
        "replace_cost": 10,
    }
    scenario = write({"kind": "system", "outage_cost": 99, "components": {"a": odd | {"running_cost": [0, 50, 0, 0]}}})
    summary = cli("solve", scenario, "--format", "json").json["summary"]
    assert (summary["is_simple"], summary["rules"]) == (False, [])
    assert [at["levels"] for at in summary["key_decisions"]] == [{"a": 3}, {"a": 1}]
    assert "no simple rule" in words(cli("solve", scenario, "--plot", "plot.png"))


def test_an_event_that_never_happens_is_never(cli, write):
    scenario = write(station(needs=1))
    rates = maintopt.solve(scenario).indicators.action_rate
    assert rates["replace pump"] == 0 < rates["replace motor"]
    assert "replace pump never" in words(cli("solve", scenario))


def test_a_policy_is_written_by_counts_that_at_takes(cli):
    rows = list(csv.DictReader(io.StringIO(cli("solve", "wind-farm", "--format", "csv").out)))
    row = next(row for row in rows if row["state"] == "turbine=12/4/1/3")
    assert (len(rows), row["action"]) == (1771, "replace 4 x turbine at 1, 1 x turbine at 2, 3 x turbine at 3")
    solution = maintopt.solve("wind-farm", at={"turbine": "12/4/1/3"})
    assert solution.objective == pytest.approx(7581.65114)
    assert solution.at.replace == tuple(f"turbine.{number}" for number in range(1, 9))


def test_a_few_units_with_many_levels_give_the_same_answer_told_apart(write, monkeypatch):
    scenario = write(station({"count": 3, "needs": 2}, forced_outage=FORCED, objective={"discount": 0.95}))
    counted = maintopt.solve(scenario)
    monkeypatch.setattr("maintopt.kinds.system.model.MAX_DENSE_COUNTS", 1)
    apart = maintopt.solve(scenario)
    assert (apart.system.state_count, counted.system.state_count) == (192, 60)
    assert apart.values == pytest.approx(counted.values[states_of(counted.system, Flat(counted.system).levels)])
    assert apart.decisions().keys() == counted.decisions().keys()


def test_simulated_runs_agree_with_the_solve():
    found, exact = maintopt.simulate("duty-and-spare", runs=2000, seed=1).objective, maintopt.solve("duty-and-spare")
    assert abs(found.mean - exact.objective) < 4 * found.standard_error < 0.05 * exact.objective


def test_a_result_can_be_pickled_and_a_long_solve_reports_progress():
    heard = []
    solution = maintopt.solve("duty-and-spare", horizon=4, progress=lambda *call: heard.append(call))
    assert [share for _, share in heard] == [0.25, 0.5, 0.75, 1.0]
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.summary, copy.policy, len(copy.values)) == (solution.summary, solution.policy, 30)


def test_stages_past_the_limit_are_left_out_with_a_note(cli):
    found = cli("solve", "duty-and-spare", "--horizon", "40000", "--format", "json").json
    assert "stages" not in found
    assert "Only the first period" in found["notes"][0]


def test_a_plan_gives_each_row_the_decision_of_at(write):
    write("Id;Site;Pump 1;pump_2;Filter\nA;x;good;0;clean\nB;y;Failed;failed;0\nC;z;worn;3;1\n", "stations.csv")
    work = maintopt.plan("duty-and-spare", register="stations.csv").work
    assert [(row.id, row.replace, row.cost, row.down) for row in work] == [
        ("B", ("pump.1", "pump.2"), 9200, True),
        ("C", ("pump.1", "pump.2", "filter"), 9100, False),
        ("A", (), 0, False),
    ]
    others = maintopt.solve("duty-and-spare", at={"pump.1": 1, "pump.2": 3, "filter": 1}, explain=True).explain
    assert work[1].delay_cost == pytest.approx(next(at.extra_cost for at in others if at.action == "none"))
    assert work[2].stop_chance == pytest.approx(0.01**2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,pump.1,filter\nA,0,0\n", "no column for 'pump.2'"),
        ("id,pump.1,pump.2,filter\nA,0,,0\n", "is missing"),
        ("id,pump.1,pump.2,filter\nA,0,0,0\nB,0,4,0\n", "r.csv:3"),
        ("id,pump,filter\nA,1/0/0/0,0\n", "is 2 units"),
    ],
)
def test_a_register_must_give_every_level(cli, write, text, message):
    assert message in " ".join(cli("plan", "duty-and-spare", "--register", write(text, "r.csv")).err.split())


def test_the_summary_does_without_a_large_surplus(write):
    fan = {"count": 30, "needs": 2, "levels": 3, "replace_cost": 700}
    fan["transitions"] = [[0.945, 0.05, 0.005], [0, 0.9, 0.1], [0, 0, 1]]
    drive = {"levels": 3, "transitions": [[0.98, 0.02, 0], [0, 0.9, 0.1], [0, 0, 1]], "replace_cost": 3000}
    costs = {"setup_cost": 900, "forced_outage": {"cost": 40_000}, "outage_cost": 50_000}
    solution = maintopt.solve(write({"kind": "system", "components": {"fan": fan, "drive": drive}} | costs))
    assert solution.summary.rules[0].leave_failed > 20
    assert solution.objective <= solution.summary.objective <= 1.02 * solution.objective
