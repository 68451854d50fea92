"""The commands, each with its flags."""

import json
import os
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maintopt.base.options import DEFAULT_MAX_ITERATIONS, SolveOptions
from maintopt.base.results import Groups, Result, Solution
from maintopt.cli.flags import (
    LOCAL_SCENARIO,
    AsOf,
    Budget,
    By,
    Criterion,
    Discount,
    Format,
    Horizon,
    MaxIterations,
    Method,
    OneScenario,
    Opener,
    Output,
    Plot,
    Quiet,
    Register,
    Scenarios,
    Seed,
    Set,
    Start,
    Tolerance,
    Version,
    assignments,
    default_source,
)
from maintopt.cli.messages import BAD_INPUT, NO_ANSWER, notice, say
from maintopt.cli.output import Destination
from maintopt.cli.record_commands import backtest_command, fit_command, orders_command
from maintopt.errors import InputError, Place
from maintopt.inputs.files import MAX_DATA_BYTES, example_paths, read_bytes
from maintopt.kinds.registry import kind_of
from maintopt.reports.tables import Column, Table
from maintopt.reports.writers import check_writable, replacing, write_csv, write_json
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import example_files, list_examples, pareto, plan, scenario_schema, solve_with
from maintopt.studies.presenting import present

if TYPE_CHECKING:
    from maintopt.studies.groups import GroupScenarios
    from maintopt.studies.sweep_result import Sweep

_PARAM_HELP = "b (its range in the scenario), b=0:1:0.01 or b=0.25,0.5. Several make a grid. Default: each in turn."


def solve_command(
    scenarios: Scenarios = None,
    by: By = None,
    settings: Set = None,
    budget: Budget = None,
    discount: Discount = None,
    start: Start = None,
    method: Method = "auto",
    criterion: Criterion = None,
    horizon: Horizon = None,
    tolerance: Tolerance = None,
    max_iterations: MaxIterations = DEFAULT_MAX_ITERATIONS,
    trace: Annotated[bool, typer.Option("--trace", help="Show how the iteration converges.")] = False,
    explain: Annotated[bool, typer.Option("--explain", help="Show what every other option would cost.")] = False,
    at: Annotated[
        str | None,
        typer.Option("--at", metavar="NAME=LEVEL,...", help="Systems: what to do at these levels."),
    ] = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Find the best policy, what it costs and what it saves."""
    destination = Destination(form, output, plot, quiet)
    levels = None if at is None else assignments("--at", at.split(","))
    opener = Opener(destination, settings, criterion, horizon, by, budget=budget, discount=discount, start=start)
    options = SolveOptions(
        method=method,
        asked_tolerance=tolerance,
        max_iterations=max_iterations,
        trace=trace,
        explain=explain,
        at=levels,
        progress=destination.progress,
    )

    def solved(scenario: Scenario) -> Solution:
        if destination.form == "json":
            kind_of(scenario).check_json(scenario)
        if not (trace or explain):  # which give other tables
            destination.expect_rows(kind_of(scenario).answer_rows(scenario))
        return finished(solve_with(scenario, options))

    def finished(solution: Solution, is_of_group: bool = False) -> Solution:
        # These can be long work too, and may fail, so they are found before anything is written.
        shows_uncertainty = destination.form == "json" or (destination.form != "csv" and not is_of_group)
        _ = solution.warnings, solution.uncertainty if shows_uncertainty else None
        return solution

    def of_groups(groups: "GroupScenarios") -> Groups:
        from maintopt.studies.group_answers import solve_groups, with_solutions

        return solve_groups(with_solutions(groups, options), destination.progress, partial(finished, is_of_group=True))

    sources = scenarios or [default_source(quiet)]
    destination.deliver_each(sources, partial(opener.present, of_one=solved, of_groups=of_groups))


def plan_command(
    scenario: OneScenario = None,
    register: Register = None,
    as_of: AsOf = None,
    by: By = None,
    settings: Set = None,
    budget: Budget = None,
    discount: Discount = None,
    start: Start = None,
    criterion: Criterion = None,
    horizon: Horizon = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """List the work for named assets, most urgent first."""
    destination = Destination(form, output, plot, quiet)
    source = scenario or default_source(quiet, "work-orders")
    keys = {"register": register, "as_of": as_of, "budget": budget, "discount": discount, "start": start}
    opener = Opener(destination, settings, criterion, horizon, by, **keys)

    def of_groups(groups: "GroupScenarios") -> Groups:
        from maintopt.studies.group_answers import plan_groups

        return plan_groups(groups, destination.progress)

    destination.deliver(opener.present(source, partial(plan, progress=destination.progress), of_groups))


def sweep_command(
    scenario: OneScenario = None,
    param: Annotated[list[str] | None, typer.Option(metavar="NAME[=VALUES]", help=_PARAM_HELP)] = None,
    points: Annotated[Path | None, typer.Option(metavar="FILE", help="A table with a row per case.")] = None,
    refine: Annotated[bool, typer.Option("--refine", help="Locate the best point and each switch.")] = False,
    settings: Set = None,
    budget: Budget = None,
    discount: Discount = None,
    start: Start = None,
    method: Method = "auto",
    criterion: Criterion = None,
    horizon: Horizon = None,
    tolerance: Tolerance = None,
    max_iterations: MaxIterations = DEFAULT_MAX_ITERATIONS,
    jobs: Annotated[int, typer.Option(metavar="N", help="Use so many local processes.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a dask.distributed cluster.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint of a broken run.")] = False,
    checkpoint: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: OUTPUT.checkpoint.")] = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Solve over parameter values: the best point, and where the policy changes."""
    from maintopt.studies.sweep import Request, run_sweep
    from maintopt.studies.sweep_workers import Checkpoint

    destination = Destination(form, output, plot, quiet, also=[checkpoint])
    source = scenario or default_source(quiet)
    opener = Opener(destination, settings, criterion, horizon, budget=budget, discount=discount, start=start)
    destination.spare(filter(None, [points]))
    beside = destination.output
    if beside is None or (beside.exists() and not beside.is_file()) or beside.is_relative_to("/dev"):
        beside = Path(f"{'stdin' if source == '-' else Path(source).stem}.sweep")

    def swept(loaded: Scenario) -> "Sweep":
        options = SolveOptions(method=method, asked_tolerance=tolerance, max_iterations=max_iterations)
        request = Request.of(loaded, options, param, points, refine)
        destination.expect_rows(sum(grid.size for grid in request.grids))
        with Checkpoint(checkpoint or Path(f"{beside}.checkpoint"), resume, partial(notice, quiet=quiet)) as kept:
            result = run_sweep(request, kept, jobs, scheduler, destination.progress)
            if result.size > 100_000:  # writing these takes long enough to be interrupted too
                kept.save()
            destination.deliver(present(result))
        return result

    result = opener.study(source, swept)
    if failures := result.failures:
        is_invalid = any(failure.is_invalid for failure in failures)
        say(f"error: {len(failures):,} of {result.size:,} points have no answer. The first: {failures[0].reason}")
        raise typer.Exit(BAD_INPUT if is_invalid else NO_ANSWER)


def pareto_command(
    scenario: OneScenario = None,
    settings: Set = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="auto, exact, supported, naive or composite.")] = "auto",
    grid: Annotated[int | None, typer.Option(metavar="N", help="Grid values of naive and composite (100).")] = None,
    weight: Annotated[float | None, typer.Option(metavar="W", help="Choose by maintenance + W x failure cost.")] = None,
    budget: Annotated[float | None, typer.Option(metavar="B", help="Choose the least failure cost within B.")] = None,
    max_risk: Annotated[float | None, typer.Option(metavar="R", help="Choose the cheapest plan within R.")] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Show the grid methods beside the exact front.")] = False,
    worklist: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each asset's chosen plan.")] = None,
    plans: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every front point's plans.")] = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Show what each extra unit of money buys: less failure cost, or more availability."""
    for path in filter(None, (worklist, plans)):
        if path.suffix.lower() not in (".csv", ".xlsx", ".txt", ""):
            raise InputError.at(Place(str(path)), "this is a table. End the name in .csv or .xlsx.")
    destination = Destination(form, output, plot, quiet, also=(worklist, plans))
    study = partial(pareto, method=method, grid=grid, compare=compare, progress=destination.progress)
    study = partial(study, weight=weight, budget=budget, max_risk=max_risk)
    shown, tables = Opener(destination, settings).present(scenario or default_source(quiet, "fleet"), study), {}
    for name, asked in (("worklist", worklist), ("plans", plans)):
        if asked:
            if name not in shown.report.attachments:
                raise InputError.at(Place(f"--{name}"), "this is for kind fleet. --format csv gives every point.")
            tables[asked] = shown.report.attachments[name](shown.result)
    destination.deliver(shown)
    for path, table in tables.items():
        destination.write_table(table, path, shown)


def simulate_command(
    scenario: OneScenario = None,
    by: By = None,
    settings: Set = None,
    budget: Budget = None,
    discount: Discount = None,
    start: Start = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="How far ahead, such as '5 years'.")] = None,
    period: Annotated[str | None, typer.Option(metavar="TIME", help="The length of a period.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="How many futures to simulate (2,000).")] = None,
    from_new: Annotated[bool, typer.Option("--from-new", help="Start from new assets, not today's.")] = False,
    assets: Annotated[int | None, typer.Option(metavar="N", help="Sum over so many new assets (1).")] = None,
    register: Register = None,
    as_of: AsOf = None,
    seed: Seed = 0,
    baseline: Annotated[str | None, typer.Option(metavar="NAME", help="Follow this rule, not the optimum.")] = None,
    criterion: Criterion = None,
    horizon: Horizon = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Forecast cost, failures and availability by period, with percentiles."""
    from maintopt.studies.simulate import ForecastRequest, forecast_alone, forecast_together

    destination = Destination(form, output, plot, quiet)
    keys = {"register": register, "as_of": as_of, "budget": budget, "discount": discount, "start": start}
    request, progress = ForecastRequest(runs, assets, from_new, seed, baseline), destination.progress

    def of_one(loaded: Scenario) -> Result:
        return forecast_alone(loaded, request.checked(loaded, duration, period), progress)

    def of_groups(groups: "GroupScenarios") -> Result:
        first = next(group.scenario for group in groups.groups if group.scenario)
        if len(groups.groups) == 1:
            return of_one(first)
        return forecast_together(groups, request.checked(first, duration, period), progress)

    opener = Opener(destination, settings, criterion, horizon, by, **keys)
    destination.deliver(opener.present(scenario or default_source(quiet), of_one, of_groups))


def report_command(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.html", help="The page to write.")],
    scenario: OneScenario = None,
    assets: Annotated[int | None, typer.Option(metavar="N", min=1, help="Give the saving for so many assets.")] = None,
    register: Register = None,
    as_of: AsOf = None,
    by: By = None,
    settings: Set = None,
    budget: Budget = None,
    criterion: Criterion = None,
    horizon: Horizon = None,
    discount: Discount = None,
    start: Start = None,
    seed: Seed = 0,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Write one self-contained page for the person who signs the budget."""
    import shlex

    from maintopt.reports.html import Dossier, render_page
    from maintopt.studies.report import compile_dossier, compile_group_dossier

    if output.suffix.lower() not in (".html", ".htm") and output != Path("-"):
        raise InputError.at(Place(str(output)), "a report is a web page. End the name in .html; print it for a PDF.")
    destination = Destination("table", output, None, quiet)
    source = scenario or default_source(quiet)
    keys = {"register": register, "as_of": as_of, "budget": budget, "discount": discount, "start": start}
    given = [
        *(("set", text) for text in settings or ()),
        *{**keys, "assets": assets}.items(),
        *(("by", column) for column in by or ()),
        *{"criterion": criterion, "horizon": horizon, "seed": seed}.items(),
    ]
    words = [word for name, value in given if value for word in (f"--{name.replace('_', '-')}", str(value))]

    def of_groups(groups: "GroupScenarios") -> Dossier:
        if assets:
            raise InputError.at(Place("--assets"), "with --by, each group's units are counted. Leave it out.")
        return compile_group_dossier(groups, seed, destination.progress)

    dossier = Opener(destination, settings, criterion, horizon, by, **keys).study(
        source,
        partial(compile_dossier, seed=seed, progress=destination.progress, assets=assets),
        of_groups,
    )
    # The page does not depend on its own name, so the same input gives the same bytes.
    page, warnings = render_page(dossier, shlex.join(["maintopt", "report", source, *words, "-o", "report.html"]))
    destination.warn([*dossier.warnings, *warnings])
    with destination.stream() as stream:
        stream.write(page)


def check_command(
    scenarios: Scenarios = None,
    settings: Set = None,
    budget: Budget = None,
    discount: Discount = None,
    start: Start = None,
    form: Format = None,
    output: Output = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Validate scenarios without solving, and list what they offer."""
    destination = Destination(form, output, None, quiet)
    opener = Opener(destination, settings, budget=budget, discount=discount, start=start)

    def checked(scenario: Scenario) -> Result:
        kind_of(scenario).check_prices(scenario)
        return kind_of(scenario).outline(scenario)

    def of_groups(groups: "GroupScenarios") -> Groups:
        from maintopt.studies.group_answers import GroupOutlines, answer_groups

        return answer_groups(groups, checked, destination.progress, GroupOutlines)

    answer = partial(opener.present, of_one=checked, of_groups=of_groups)
    destination.deliver_each(scenarios or [default_source(quiet)], answer)


class Holds(StrEnum):
    LIVES = "lives"
    WORK_ORDERS = "work-orders"
    RATINGS = "ratings"
    LEVELS = "levels"


def init_command(
    example: Annotated[
        str,
        typer.Argument(metavar="[EXAMPLE|FILE]", help="See `maintopt examples`. Or your records, as .csv or .xlsx."),
    ] = "pump",
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Where.")] = Path(LOCAL_SCENARIO),
    holds: Annotated[Holds | None, typer.Option("--as", help="What FILE holds, if that is not recognised.")] = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Write a commented scenario to start from, or one for your records. No file is ever overwritten."""
    if holds or (example not in example_paths() and (Path(example).suffix or os.path.isfile(example))):
        _draft(example, output, holds, quiet)
    else:
        _copy(example, output, quiet)


def _draft(file: str, output: Path, holds: Holds | None, quiet: bool) -> None:
    from maintopt.studies.init import draft_scenario

    if Path(file).suffix.lower() in (".yaml", ".yml"):
        raise InputError.at(Place(file), "this takes an example's name, or records. Name the new scenario with -o.")
    data = read_bytes(Path(file), MAX_DATA_BYTES, Place(file))
    _check_new(output)
    try:
        path = file if os.path.isabs(file) else os.path.relpath(os.path.realpath(file), output.parent.resolve())
    except ValueError:  # another drive
        path = os.path.abspath(file)
    draft = draft_scenario(file, data, output.parent, Path(path).as_posix(), holds)
    with replacing(output) as stream:
        stream.writelines(f"{line}\n" for line in draft.lines)
    notice(f"Wrote {output}. It reads {file} as {draft.holds}{'' if holds else '; if that is wrong, use --as'}.", quiet)
    numbered = list(enumerate(draft.lines, 1))
    for title, items in (
        ("Fill in", [(number, line) for number, line in numbered if line.is_open]),
        ("Check these guesses", [(number, line) for number, line in numbered if line.is_guess]),
    ):
        listed = "".join(f"\n  line {number}: {line.summary}" for number, line in items)
        notice(f"{title}:{listed}", quiet or not items)
    notice(f"Then run: maintopt solve{_named(output)}{f' --by {draft.by}' if draft.by else ''}", quiet)


def _check_new(target: Path) -> None:
    if os.path.lexists(target):
        raise InputError.at(Place(str(target)), "it already exists. Move it, or choose another place with -o.")
    check_writable(target)


def _named(output: Path) -> str:
    return "" if output == Path(LOCAL_SCENARIO) else f" {output}"


def _copy(example: str, output: Path, quiet: bool) -> None:
    import filecmp

    scenario, *data = example_files(example)
    copies = {output.parent / path.name: path for path in data} | {output: scenario}
    for target, source in list(copies.items()):
        if target != output and target.is_file() and filecmp.cmp(target, source, shallow=False):
            del copies[target]
        else:
            _check_new(target)
    for target, source in copies.items():
        with replacing(target, binary=True) as stream:
            stream.write(source.read_bytes())
    notice(f"Wrote {', '.join(map(str, reversed(copies)))}. Edit it, then run: maintopt solve{_named(output)}", quiet)


def examples_command(
    form: Format = None, output: Output = None, quiet: Quiet = False, version: Version = False
) -> None:
    """List the bundled examples."""
    from maintopt.reports.terminal import write_blocks

    destination = Destination(form, output, None, quiet)
    columns = [Column("name", "Name"), Column("kind", "Kind"), Column("summary", "What it shows")]
    caption = "Run one with `maintopt solve NAME`, or copy it with `maintopt init NAME`."
    table = Table.from_rows(columns, list_examples(), caption=caption)
    if destination.form == "xlsx" and destination.output:
        destination.write_table(table, destination.output)
        return
    with destination.stream() as stream:
        if destination.form == "json":
            write_json(table.records(), stream)
        elif destination.form == "csv":
            write_csv(table, stream)
        else:
            write_blocks("Examples", [table], stream)


def schema_command(output: Output = None, quiet: Quiet = False, version: Version = False) -> None:
    """Print the JSON Schema of a scenario, for editors."""
    with Destination("json", output, None, quiet).stream() as stream:
        stream.write(json.dumps(scenario_schema(), indent=2) + "\n")


# Each command's function, its line in the list of all, and the rest of its example.
_COMMANDS: dict[str, tuple[Callable[..., None], str, str]] = {
    "solve": (solve_command, "The best policy, what it costs and what it saves.", "pump --set wear=0.2 -o pump.xlsx"),
    "plan": (
        plan_command,
        "The work list for named assets, most urgent first.",
        "work-orders --as-of 2026-09-01 -o work.xlsx",
    ),
    "sweep": (sweep_command, "How the answer moves with a parameter.", "pump --param overhaul=1000:5000:500 --refine"),
    "pareto": (pareto_command, "What each extra unit of money buys.", "fleet --budget 200000 --worklist work.csv"),
    "simulate": (simulate_command, "A forecast by period, with percentiles.", 'pump --duration "5 years" --assets 12'),
    "fit": (fit_command, "Lifetimes and wear, estimated from records.", "lifetime-records --plot fit.png"),
    "backtest": (backtest_command, "Would the model have foretold its own history?", "work-orders --from 2024-01-01"),
    "orders": (orders_command, "How each work order was classed, and what costs most.", "work-orders -o orders.xlsx"),
    "report": (report_command, "A page for the person who signs the budget.", "pump --assets 12 -o report.html"),
    "check": (check_command, "Validate scenarios without solving.", "pump"),
    "init": (init_command, "Write a scenario for your export, or from an example.", "pump -o pump.yaml"),
    "examples": (examples_command, "List the bundled examples.", "--format csv"),
    "schema": (schema_command, "The JSON Schema of a scenario, for editors.", "-o maintopt.schema.json"),
}
COMMANDS = tuple(_COMMANDS)


def _program(version: Version = False) -> None:
    """What to repair, when to inspect, what it costs and what it saves. Start with `maintopt init`."""


def build_app(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=len(names) > 1,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    for name in names:
        function, summary, example = _COMMANDS[name]
        app.command(name, short_help=summary, epilog=f"\b\nExample:\n  maintopt {name} {example}")(function)
    return app
