"""A cost or a price that is left out is refused, and the line that the refusal shows settles it."""

import re

import pytest
import yaml
from scipy import integrate, stats

import maintopt

RENEW = {"cost": {"worn": 1000, "failed": 9000}, "transitions": {"worn": "good", "failed": "good"}}
INSPECTION = {
    "kind": "inspection",
    "states": ["good", "worn", "failed"],
    "failed": ["failed"],
    "rates": {"good": {"worn": 0.2}, "worn": {"failed": 0.3}},
    "inspection": {"cost": 100, "intervals": [0.5, 1, 2, "never"]},
    "actions": {"leave": {}, "renew": RENEW},
}
HIDDEN = INSPECTION | {"hidden": ["failed"]}
STAGED = {"rates": {"good": {"worn": {"mean": 5, "stages": 2}}, "worn": {"failed": 0.3}}}
DEGRADATION = {
    "kind": "degradation",
    "level": {"new": 0, "failed": 10},
    "wear": {"gamma": {"mean": 1, "sd": 1}},
    "inspection": {"cost": 1, "intervals": [2]},
    "preventive_cost": 20,
    "failure_cost": 100,
}
LIFETIME = {"kind": "lifetime", "lifetime": {"weibull": {"shape": 3, "scale": 9}}}
LIFETIME |= {"preventive_cost": 100, "failure_cost": 800}
MARKOV = {"states": ["a"], "actions": {"run": {"transitions": {"a": "a"}, "cost": 1}}}
LAMP = {"levels": ["lit", "dim", "out"], "transitions": [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]], "replace_cost": 5}
PRICE, LIMIT = {"downtime_cost_rate": 50}, {"limits": {"availability": {"min": 0.5}}}


def renewing(**keys):
    return INSPECTION | {"actions": {"leave": {}, "renew": RENEW | keys}}


def lamps(lamp=(), **keys):
    return {"kind": "system", "components": {"lamp": LAMP | dict(lamp)}, **keys}


def road(**keys):
    wear = {"good": {"good": 0.8, "worn": 0.2}, "worn": {"worn": 0.7, "failed": 0.3}, "failed": "failed"}
    kind = {"states": list(wear), "wear": wear, "risk": {"failed": 5000}, "treatments": {"renew": RENEW | keys}}
    plan = {"kind": "programme", "periods": 2, "budget": 9000, "objective": {"interest": "4%"}}
    return plan | {"units": {"time": "year"}, "assets": [{"id": "A", "state": "worn"}], "types": {"road": kind}}


@pytest.fixture
def refusal(write):
    def call(scenario, code, option):
        """The one fault, and each line of YAML that it shows."""
        with pytest.raises(maintopt.InputError) as caught:
            maintopt.solve(write(scenario))
        [fault] = caught.value.problems
        assert (fault.code, fault.option, fault.place.file) == (code, option, "case.yaml") and fault.place.line
        lines = [line for line in re.findall("`(.*?)`", fault.message) if ": " in line]
        return fault.message, [yaml.safe_load(re.sub("AMOUNT", "9000", line.replace("TIME", "0.1"))) for line in lines]

    return call


@pytest.mark.parametrize("scenario", [renewing, road])
@pytest.mark.parametrize("cost", [{"worn": 1000}, {"worn": "min(1000, 2000)", "failed": None}, [None, 1000, None]])
def test_work_needs_a_cost_in_each_state_that_it_changes(refusal, write, scenario, cost):
    message, [line] = refusal(scenario(cost=cost), "cost-not-given", "cost")
    assert "'renew' leaves out 'failed'" in message and line == {"cost": RENEW["cost"]}
    assert not maintopt.load(write(scenario(cost={"worn": 1000, "failed": 0}))).warnings


def test_a_cost_by_transition_or_from_a_file_may_not_leave_out_a_state(refusal, write):
    assert "'failed'" in refusal(renewing(cost={"worn": {"good": 1000}}), "cost-not-given", "cost")[0]
    write("state,cost\nworn,1000\ngood,\nfailed,\n", "costs.csv")
    assert "'failed'" in refusal(renewing(cost="costs.csv"), "cost-not-given", "cost")[0]


@pytest.mark.parametrize("scenario", [renewing, road])
def test_work_that_changes_nothing_needs_no_cost(write, scenario):
    assert not maintopt.load(write(scenario(transitions=dict.fromkeys(["good", "worn", "failed"], "good")))).warnings


def test_going_back_to_the_first_stage_needs_a_cost(refusal):
    scenario = renewing(transitions=dict.fromkeys(["good", "worn", "failed"], "good")) | STAGED
    assert "leaves out 'good'" in refusal(scenario, "cost-not-given", "cost")[0]


def test_a_misspelt_state_is_one_fault(refusal):
    assert "Did you mean" in refusal(renewing(cost={"worn": 1, "faild": 2}), "invalid-input", None)[0]


def test_a_system_needs_a_price_at_each_worn_level(refusal, write):
    message, [line] = refusal(lamps({"replace_cost": {"dim": 5}}), "cost-not-given", "replace_cost")
    assert "`lamp.replace_cost` leaves out 'out'" in message
    assert maintopt.solve(write(lamps(line, outage_cost=99))).objective == pytest.approx(5 * 0.1)


@pytest.mark.parametrize(
    ("scenario", "option"),
    [
        (HIDDEN, "state_cost_rate"),
        (HIDDEN | STAGED, "state_cost_rate"),
        (HIDDEN | {"state_cost_rate": 20}, "state_cost_rate"),
        (HIDDEN | {"state_cost_rate": {"worn": "fuel"}, "parameters": {"fuel": 20}}, "state_cost_rate"),
        (HIDDEN | {"limits": {"failure_rate": {"max": 0.2}}}, "state_cost_rate"),
        (HIDDEN | {"rates": HIDDEN["rates"] | {"failed": {"good": 0}}}, "state_cost_rate"),
        (DEGRADATION | {"failure": "hidden"}, "downtime_cost_rate"),
    ],
)
def test_a_hidden_failure_needs_a_price(refusal, write, scenario, option):
    lines = refusal(scenario, "free-downtime", option)[1]
    assert option in lines[0]
    for line in lines:
        assert maintopt.solve(write(scenario | line)).indicators.availability > 0.5


@pytest.mark.parametrize(
    "keys",
    [
        LIMIT,
        {"downtime_cost_rate": 0},
        {"state_cost_rate": {"failed": 0}},
        {"state_cost_rate": {"good": -900, "worn": -800}},
        {"state_cost_rate": {"good": "-income"}, "parameters": {"income": 0}},
        {"rates": HIDDEN["rates"] | {"failed": {"good": 0.5}}},
    ],
)
def test_a_hidden_failure_that_is_priced_limited_or_left_passes(write, keys):
    assert not maintopt.solve(write(HIDDEN | keys)).warnings


def test_a_price_may_be_swept_from_nothing(write):
    scenario = write(HIDDEN | {"state_cost_rate": {"failed": "loss"}, "parameters": {"loss": 0}})
    free, dear = maintopt.sweep(scenario, "loss=0,9000").points
    assert free.objective == pytest.approx(0, abs=1e-9) and dear.objective > 100


@pytest.mark.parametrize("command", ["solve", "check", "simulate", "sweep --param x=1,2", "report -o report.html"])
def test_only_a_fit_or_a_front_does_without_that_price(cli, write, command):
    write("id,time,state\nA,0,good\nA,2,worn\nB,0,good\nB,3,good\n", "visits.csv")
    fitted = {"rates": {"good": {"worn": "fit"}, "worn": {"failed": 0.3}}, "records": "visits.csv"}
    scenario = write(HIDDEN | fitted | {"parameters": {"x": 1}})
    outcome = cli(*command.split(), scenario)
    assert (outcome.code, outcome.err.count("costs nothing")) == (2, 1)
    for answered in (cli("fit", scenario), cli("pareto", scenario)):
        assert answered.code == 0 and "costs nothing" not in answered.err


def test_spares_need_the_price_of_a_stop(refusal, write):
    spared = lamps({"count": 2, "needs": 1}, outage_cost=800)
    for line in refusal(spared, "stop-not-priced", "forced_outage")[1]:
        assert maintopt.solve(write(spared | line)).objective > 0
    refusal(lamps({"count": 2}, needs=1, outage_cost=800), "stop-not-priced", "forced_outage")
    assert maintopt.solve(write(spared | {"outage_cost": 0})).objective == pytest.approx(0, abs=1e-9)
    assert maintopt.solve(write(lamps(outage_cost=800))).objective == pytest.approx(5 / 15)


@pytest.mark.parametrize("idle", [PRICE, LIMIT])
@pytest.mark.parametrize(
    ("scenario", "option", "settled"),
    [
        (LIFETIME, "failure_duration", lambda lines: LIFETIME | lines[0]),
        (LIFETIME | {"strategy": "block"}, "failure_duration", lambda lines: LIFETIME | lines[0] | lines[1]),
        (INSPECTION | {"failed": []}, "duration", lambda lines: renewing(**lines[0])),
        (MARKOV, "downtime", lambda lines: MARKOV | {"actions": {"run": MARKOV["actions"]["run"] | lines[1]}}),
    ],
)
def test_a_price_or_limit_of_downtime_needs_some_downtime(refusal, write, idle, scenario, option, settled):
    if "strategy" in scenario and idle is PRICE:
        assert "`strategy: age` only" in refusal(scenario | idle, "invalid-input", None)[0]
        return
    message, lines = refusal(scenario | idle, "no-downtime", option)
    assert ("`downtime_cost_rate`" if idle is PRICE else "`availability`") in message
    assert maintopt.solve(write(settled(lines) | idle)).indicators.availability < 1


def test_only_a_hidden_failure_of_a_level_has_downtime(refusal, write):
    [line] = refusal(DEGRADATION | PRICE, "no-downtime", "failure")[1]
    assert maintopt.load(write(DEGRADATION | PRICE | line)).model.hidden


@pytest.mark.parametrize(
    "scenario",
    [
        LIFETIME | {"downtime_cost_rate": 0},
        LIFETIME | PRICE | {"preventive_duration": "wait", "parameters": {"wait": 0}},
        MARKOV | PRICE | {"failed": ["a"]},
        HIDDEN | PRICE,
        INSPECTION | PRICE | {"inspection": {"duration": 0.01, "intervals": [1]}},
    ],
)
def test_a_price_of_downtime_that_some_key_can_incur_passes(write, scenario):
    assert not maintopt.solve(write(scenario)).warnings


@pytest.mark.parametrize("idle", [PRICE, LIMIT])
def test_an_announced_failure_with_no_duration_passes_with_a_note(write, idle):
    plain, solution = (maintopt.solve(write(INSPECTION | keys)) for keys in ({}, idle))
    assert solution.objective == pytest.approx(plain.objective)
    assert ["no downtime" in " ".join(each.notes) for each in (plain, solution)] == [False, True]


def test_an_announced_failure_that_waits_pays_the_price_of_downtime(write):
    waiting = {"units": {"time": "month"}, "register": [{"id": "A", "state": "failed", "seen": 0}], "as_of": 0}
    cheap, dear = (maintopt.plan(write(INSPECTION | waiting | {"downtime_cost_rate": rate})) for rate in (5000, 6000))
    assert dear.work[0].delay_cost - cheap.work[0].delay_cost == pytest.approx(1000)


def test_the_recorded_jobs_pay_for_their_downtime(write):
    jobs = [(0, "preventive"), (4, "corrective"), (9, "preventive"), (20, "corrective")]
    orders = {"work_orders": [{"id": "A", "date": day, "type": kind} for day, kind in jobs], "as_of": 20}
    scenario = LIFETIME | orders | PRICE | {"preventive_duration": 0.1, "failure_duration": 0.5}
    scenario["lifetime"] = {"weibull": {"shape": 3, "scale": "fit"}}
    solution = maintopt.solve(write(scenario))
    # Half of the units that reach the age of 5 are renewed then, and the rest run to failure.
    law = stats.weibull_min(3, scale=solution.model.distribution.scale)
    failing, running = (law.cdf(5) + 1) / 2, (integrate.quad(law.sf, 0, 5)[0] + law.mean()) / 2
    cost = (105 * (1 - failing) + 825 * failing) / (running + 0.1 * (1 - failing) + 0.5 * failing)
    assert (solution.baselines[0].name, solution.baselines[0].objective) == ("as recorded", pytest.approx(cost))
