from types import SimpleNamespace

import numpy as np
import pytest
from system_models import Flat, counted_system, followed, random_system

import maintopt
from benchmarks import systems, workloads
from maintopt.kinds.system import model as sizes
from maintopt.kinds.system.bellman import Bellman, Thinnings, count_matrix, wear_factors
from maintopt.kinds.system.evaluate import PolicyEvaluation, independent_cost, long_run
from maintopt.kinds.system.model import Counts
from maintopt.kinds.system.optimise import SolverSettings, each_alone, find_optimum
from maintopt.kinds.system.policy import levels_of, replaced_units, states_of
from maintopt.kinds.system.rules import independent_policy

OBJECTIVES = [{"discount": 0.9}, {"discount": 0.9999}, {}, {"horizon": 6, "discount": 0.95, "terminal_cost": 3.0}]


def subsets_of(policy, flat):
    return (1 << np.arange(len(flat.parts))) @ replaced_units(policy, flat.levels)


@pytest.fixture(params=["single units", "counted", "thinned"])
def make(request, monkeypatch):
    if request.param == "thinned":
        monkeypatch.setattr(sizes, "MAX_DENSE_COUNTS", 0)
    return random_system if request.param == "single units" else counted_system


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_optimum_is_within_its_bound_of_the_flat_models(make, objective):
    for seed in range(15):
        system = make(seed, **objective)
        flat = Flat(system)
        best = flat.optimum()
        for sweeps_only in (False, True)[: 1 + (seed == 1)]:
            found = find_optimum(Bellman(system), SolverSettings(sweeps_only))
            slack = found.error_bound + 1e-9 * (1 + np.abs(best).max())
            assert np.abs(found.values[states_of(system, flat.levels)] - best).max() <= slack, seed
        if not system.horizon:
            assert np.abs(flat.evaluate(subsets_of(found.policy, flat)) - best).max() <= 100 * slack, seed


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_given_policy_costs_what_the_flat_model_says(make, objective):
    for seed in range(4 if objective.get("discount") == 0.9999 else 10):
        system = make(seed, **objective)
        flat, failed = Flat(system), [np.arange(part.levels) == part.levels - 1 for part in system.components]
        for levels in (failed, each_alone(system, SolverSettings()), None):
            policy = (
                independent_policy(system, levels) if levels else find_optimum(Bellman(system), SolverSettings()).policy
            )
            evaluation, subsets = PolicyEvaluation(policy, wear_factors(system)), subsets_of(policy, flat)
            values = flat.evaluate(subsets)
            assert evaluation.cost(1e-6) == pytest.approx(values[0], rel=1e-7, abs=1e-7), seed
            if system.discount < 1:
                assert evaluation.cost(1e-6, summed=True) == pytest.approx(values.sum(), rel=1e-7, abs=1e-5), seed
            if levels and ((quick := independent_cost(system, levels)) is not None or system.discount < 1):
                assert quick == pytest.approx(values[0], rel=1e-9, abs=1e-9), seed
            found, shares = long_run(evaluation), flat.limit(subsets)[0]
            down = np.where(flat.down[flat.after[flat.rows, subsets]], 1, system.forced_duration * flat.down)
            assert found.downtime == pytest.approx(shares @ down, abs=1e-7), seed
            spent = system.setup_cost * found.openings + sum(found.prices) + found.running_cost
            spent += system.outage_cost * found.stays_down + system.forced_cost * found.opens_down
            assert spent == pytest.approx(shares @ flat.chain(subsets)[1], rel=1e-6, abs=1e-6), seed


def test_classes_of_unlike_gain_do_not_stop_policy_iteration():
    system = random_system(5, (4, 4, 3), ("unreachable", "traps", "gradual", "dense"), counts=(3, 2, 2))
    found, swept = (find_optimum(Bellman(system), SolverSettings(sweeps_only)) for sweeps_only in (False, True))
    assert not found.has_one_gain and found.values == pytest.approx(swept.values, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_state_stands_for_exactly_its_arrangements(seed):
    system = counted_system(seed)
    flat = Flat(system)
    states = states_of(system, flat.levels)
    assert np.bincount(states).tolist() == system.arrangements().tolist()
    for state in range(system.state_count):
        assert levels_of(system, state) in flat.levels.T[states == state].tolist()


def test_thinnings_multiply_as_the_matrix_of_counts_does():
    wear = np.triu(np.random.default_rng(0).random((4, 4)))
    wear /= wear.sum(axis=1, keepdims=True)
    counts = Counts(12, 4)
    matrix, thinnings = count_matrix(wear, counts), Thinnings.of(wear, counts)
    assert np.abs(thinnings @ np.eye(counts.size) - matrix).max() < 1e-14
    assert np.abs(thinnings.toarray() - matrix).max() < 1e-14
    assert matrix @ counts.table == pytest.approx(counts.table @ wear)


@pytest.mark.parametrize("discount", [0.99, None])
def test_a_system_too_large_for_exact_steps_matches_its_flat_arrays(write, discount):
    solution = maintopt.solve(write(workloads.system(5)), criterion=None if discount else "average")
    flat = maintopt.solve(maintopt.from_arrays(*workloads.flat_system(5), discount=discount))
    assert np.abs(solution.values - flat.values).max() <= solution.error_bound + flat.error_bound


def test_the_summary_counts_every_state_in_which_the_optimum_departs_from_it():
    solution = maintopt.solve("pump-station")
    flat, summary = Flat(solution.system), solution.summary
    by_rule = [followed(summary, solution.system, levels) for levels in flat.states]
    assert (subsets_of(solution.best, flat) != by_rule).sum() == solution.summary_departures.states > 0
    assert solution.objective < summary.objective < min(rule.objective for rule in solution.baselines)


def test_at_gives_the_row_of_the_whole_policy(cli):
    at = cli("solve", "pump-station", "--at", "pump.2=3,valve=1", "--format", "json").json["at"]
    assert at["replace"] == ["pump.2", "valve"]
    row = f'"pump=1/0/0/1,motor=0,valve=1","replace 1 x pump at 3, valve",{at["value"]!r}'
    assert row in cli("solve", "pump-station", "--format", "csv").out
    assert "Did you mean 'valve'" in cli("solve", "pump-station", "--at", "valv=1").err
    assert "0, new, to 2" in cli("solve", "pump-station", "--at", "valve=3").err


def test_a_wear_matrix_may_come_from_a_file(write):
    write("Wear\n0,9;0,1\n0;1\n", "wear.csv")
    np.save("wear.npy", [[0.9, 0.1], [0, 1]])
    for given in ("wear.csv", "wear.npy", {"ok": {"bad": 0.1, "ok": "rest"}, "bad": "bad"}):
        scenario = {"kind": "system", "outage_cost": 99, "components": {"a": {"transitions": given, "replace_cost": 5}}}
        assert maintopt.solve(write(scenario)).objective == pytest.approx(0.5)


def test_what_will_not_fit_is_refused_before_any_work(cli, write, monkeypatch):
    assert "limit is" in cli("solve", write(workloads.system(14))).err
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2e9))
    outcome = cli("solve", write(workloads.system(12)))
    assert outcome.code == 2
    assert "2.0 GB is free" in outcome.err


@pytest.mark.parametrize("criterion", ["discounted", "average"])
def test_a_sweep_that_starts_from_its_neighbours_agrees_with_single_solves(write, criterion):
    loaded = maintopt.load(
        write(workloads.system(5) | {"parameters": {"x": 30}, "setup_cost": "x"}), criterion=criterion
    )
    for point in maintopt.sweep(loaded, "x=30,31,5,200").points:
        alone = maintopt.solve(maintopt.load(loaded, point.parameters))
        assert point.objective == pytest.approx(alone.objective, abs=point.error_bound + alone.error_bound)


@pytest.mark.parametrize("criterion", ["discounted", "average"])
def test_single_precision_inside_the_solver_does_not_move_the_answer(write, monkeypatch, criterion):
    scenario = write(systems.three_groups(3) | {"forced_outage": {"cost": 20000, "duration": 0.1}})
    monkeypatch.setattr("maintopt.kinds.system.rule_search._CLOSE_ENOUGH", 0.02)  # so that both find one rule
    exact = maintopt.solve(scenario, criterion=criterion)
    figures, summary = exact.figures(), exact.summary
    monkeypatch.setattr("maintopt.kinds.system.evaluate._MIN_STATES_ROUGH", 0)
    monkeypatch.setattr("maintopt.kinds.system.rule_search._MAX_STATES_POLISHED", 0)
    rough = maintopt.solve(scenario, criterion=criterion)
    assert np.abs(rough.values - exact.values).max() <= rough.error_bound + exact.error_bound
    assert rough.figures() == pytest.approx(figures, rel=1e-7)
    assert rough.summary.objective == pytest.approx(summary.objective, rel=1e-6)


def test_a_system_of_several_blocks_matches_one_of_a_single_block(write, monkeypatch):
    scenario = write(systems.three_groups(3) | {"forced_outage": {"cost": 20000}})
    whole = maintopt.solve(scenario)
    objective = whole.summary_departures.objective
    monkeypatch.setattr("maintopt.kinds.system.model.BLOCK_STATES", 10)
    cut = maintopt.solve(scenario)
    assert cut.system.grid.shape == (400, 20)
    assert np.abs(cut.values - whole.values).max() <= cut.error_bound + whole.error_bound
    assert cut.summary_departures.objective == pytest.approx(objective)


def test_many_two_level_components_settle_despite_rounding(write):
    unit = {"count": 20, "transitions": [[0.95, 0.05], [0, 1]], "replace_cost": 5}
    scenario = {"kind": "system", "setup_cost": 20, "outage_cost": 300, "needs": 17, "components": {"unit": unit}}
    solution = maintopt.solve(write(scenario | {"forced_outage": {"cost": 0}}))
    assert sum(solution.indicators.cost_breakdown.values()) == pytest.approx(solution.objective, rel=1e-6)
    assert solution.baselines[0].objective == pytest.approx(5 + 20 * (1 - 0.95**20))
