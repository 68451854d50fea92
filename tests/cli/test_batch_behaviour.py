import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import workloads

ODD = """
    name: "[red]<script>document.title='run'</script> $x$"
    description: "<img src=x onerror=alert(1)>"
    parameters: {price: {value: 3, values: [1, 9]}}
    states: ["=1+1", "[bold]no", "007"]
    failed: ["007"]
    actions:
      "@wait": {transitions: [[0.9, 0.1, 0], [0, 0.8, 0.2], null]}
      "</td>$\\\\frac$": {transitions: {"[bold]no": "=1+1", "007": "=1+1"}, cost: [0, price, 20]}
"""


def test_names_stay_text_in_tables_sheets_and_plots(cli, write):
    table = cli("solve", write(ODD), "--plot", "plot.png")
    assert table.code == 0
    assert "[bold]no" in table.out
    assert "\x1b" not in table.out
    rows = list(csv.reader(cli("solve", "case.yaml", "--format", "csv").out.splitlines()))
    assert rows[1][:2] == ["'=1+1", "'@wait"]
    assert ",'=1+1: @wait" in cli("sweep", "case.yaml", "--format", "csv").out


def test_one_bad_scenario_does_not_stop_the_others(cli):
    outcome = cli("solve", "pump", "missing.yaml", "bearing", "--format", "json")
    assert outcome.code == 2
    assert [each["scenario"] for each in json.loads(outcome.out)] == ["pump", "bearing"]
    assert cli("solve", "pump", "gearbox", "--format", "csv").out.startswith("scenario,state,action")


def test_a_failed_run_leaves_the_old_output_and_an_input_is_never_overwritten(cli, write):
    write("old", "out.csv")
    assert cli("solve", "pump", "--set", "wear=2", "-o", "out.csv").code == 2
    assert [path.read_text() for path in Path().iterdir()] == ["old"]
    cli("init", "fleet")
    assert "would be overwritten" in cli("pareto", "--worklist", "fleet-assets.csv").err


def test_init_writes_a_scenario_that_solves_and_never_overwrites(cli):
    assert "bundled example telecom-line" in cli("solve").err
    assert cli("init").code == 0
    first = Path("scenario.yaml").read_bytes()
    assert cli("solve").out.startswith("Cooling-water pump")
    assert cli("init", "fleet").code == 2
    assert [path.read_bytes() for path in Path().iterdir()] == [first]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_from_windows_reads_as_a_clean_one(cli, write, monkeypatch, encoding):
    text = "states: [usé]\nactions:\n  réparer: {transitions: {usé: usé}, cost: 2}\n"
    clean = cli("solve", write(text), "--format", "csv").out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.replace("\n", "\r\n").encode(encoding))))
    assert cli("solve", "-", "--format", "csv").out == clean != ""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 100, "nest more than"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{at + 1}: &a{at + 1} [{f'*a{at}, ' * 9}]\n" for at in range(20)),
            "aliases expanded",
        ),
        ("states: 1\nactions: {a: {transitions: [[1]], cost: " + "1+" * 2000 + "1}}", "2,000"),
        ("version: 2\nstates: 1", "upgrade"),
    ],
)
def test_input_past_a_limit_is_refused(cli, write, text, words):
    outcome = cli("solve", write(text))
    assert outcome.code == 2
    assert words in outcome.err


def test_a_long_policy_is_shown_as_runs_of_states(cli, write):
    matrices, cost = workloads.chain(200)
    actions = {
        f"a{at}": {"transitions": each.toarray().tolist(), "cost": cost[:, at].tolist()}
        for at, each in enumerate(matrices)
    }
    text = cli("solve", write(json.dumps({"states": 200, "actions": actions}))).out
    assert " to 199 " in text
    assert text.count("\n") < 40


def test_a_small_solve_does_not_import_the_slow_libraries():
    code = "import sys, maintopt.cli.main as m; m.run(['solve', 'pump', 'gearbox', 'bearing']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    heavy = {"scipy", "matplotlib", "jinja2", "openpyxl", "psutil", "highspy", "rich.progress", "chardet"}
    assert not heavy & set(loaded)


def test_a_plan_from_states_does_not_import_the_solver_for_readings():
    code = (
        "import sys, maintopt.kinds.markov.plan, maintopt.cli.main as m; "
        "assert m.run(['plan', 'inspection-records']) == 0; print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "maintopt.kinds.inspection.plan" in loaded
    assert "maintopt.pomdp.search" not in loaded
