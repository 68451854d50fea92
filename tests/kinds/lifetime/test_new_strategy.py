"""A strategy that is one new class, and one entry in the list, serves every study."""

import csv
import json
import math
import subprocess
import sys

import numpy as np
import pytest

from maintopt.cli.main import main
from maintopt.kinds.lifetime.strategies import STRATEGIES, Cycle, Strategy

SCENARIO = {
    "kind": "lifetime",
    "units": {"time": "day"},
    "parameters": {"planned": 1},
    "lifetime": {"weibull": {"shape": 2, "scale": 100}},
    "strategy": "patch",
    "preventive_cost": "planned",
    "failure_cost": 4,
}


class Patching(Strategy):
    """Undiscounted minimal repair, with no part in the batch solver and no cost of delay."""

    name = "patch"
    meaning = "patch until the overhaul."
    failure_renews = False
    instruction = "Overhaul every {}, and patch in between."
    never_name = "patch for ever"

    def grid(self):
        return self.distribution.mean * np.geomspace(1e-6, 1e6, 200)

    def at(self, intervals):
        return self._calendar_cycle(intervals, self.distribution.cumulative_hazard(intervals), 0 * intervals)

    def never(self):
        return Cycle(*np.array([[0], [self.distribution.final_hazard], [1], [0], [0]]))

    def sample_lives(self, clocks, hazards):
        return self.distribution.remaining_life(clocks, hazards), clocks


@pytest.fixture
def run(write):
    """Runs a command in a process of its own, since the keys are made from the list as they are imported."""
    write(SCENARIO)
    write("id,age\nold,40\n", "units.csv")

    def call(*arguments):
        done = subprocess.run([sys.executable, __file__, *arguments], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call


def test_solve_gives_the_closed_form_in_its_own_words(run):
    solution = json.loads(run("solve", "case.yaml", "--format", "json"))
    assert (solution["strategy"], solution["interval"]) == ("patch", pytest.approx(50))
    assert solution["objective"] == pytest.approx(0.04)
    text = run("solve", "case.yaml")
    assert "Overhaul every 50" in text
    assert "patch for ever" in text


def test_a_sweep_falls_to_the_search(run):
    rows = list(csv.DictReader(run("sweep", "case.yaml", "--param", "planned=1:40:1", "--format", "csv").splitlines()))
    assert [float(row["interval"]) for row in rows] == pytest.approx(50 * np.sqrt(np.arange(1, 41)))


def test_plan_lists_the_unit_with_no_cost_of_delay(run):
    (job,) = json.loads(run("plan", "case.yaml", "--register", "units.csv", "--format", "json"))["work"]
    assert job["failure_chance"] == pytest.approx(1 - math.exp(0.4**2 - 0.5**2))
    assert job["delay_cost"] is None


def test_simulate_draws_from_its_sampler(run):
    forecast = json.loads(run("simulate", "case.yaml", "--duration", "500", "--runs", "20000", "--format", "json"))
    assert forecast["objective"]["mean"] == pytest.approx(0.04)
    failures = forecast["total"]["failures"]  # Poisson, with a mean of 0.25 in each of ten cycles
    assert [failures[name] for name in ("mean", "p10", "p50", "p90")] == pytest.approx([2.5, 1, 2, 5])


def test_the_schema_explains_it(run):
    assert "`patch`: patch until the overhaul." in run("schema")


if __name__ == "__main__":
    STRATEGIES[Patching.name] = Patching
    main()
