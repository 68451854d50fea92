"""Large tables as they are exported: a workbook, and text with time stamps and ids."""

import datetime
from pathlib import Path

import numpy as np

from benchmarks.measure import faster, fits, maintopt, python, saved, scales

# Release 0.1.0 read workbooks so, and took 1.8 times as long in all. Twice as fast as this is over 3 times that.
_OPENPYXL = "import openpyxl, sys; sum(map(len, openpyxl.load_workbook(sys.argv[1], read_only=True).active.rows))"


def lives_workbook(rows):
    import xlsxwriter

    random, name = np.random.default_rng(0), f"lives-{rows}.xlsx"
    lives, watched = 900 * random.weibull(2.4, rows), random.uniform(100, 1500, rows)
    with xlsxwriter.Workbook(name) as book:
        sheet, date = book.add_worksheet(), book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.write_row(0, 0, ["Roller", "time", "event", "Site", "Recorded"])
        for row, (life, end) in enumerate(zip(lives.tolist(), watched.tolist(), strict=True), 1):
            event = "failed" if life < end else "running"
            sheet.write_row(row, 0, [f"R-{row}", round(min(life, end), 2) + 0.01, event, f"site {row % 7}"])
            sheet.write_number(row, 4, 44000 + row % 2000, date)
    costs = {"preventive_cost": 220, "failure_cost": 1500}
    return name, saved({"kind": "lifetime", "records": name, "lifetime": {"weibull": "fit"}, **costs})


def visits_text(rows, stamp):
    """Five visits a unit, each at a second of its own, of wear through three states."""
    random, units, name = np.random.default_rng(0), rows // 5, f"visits-{rows}.csv"
    years = np.cumsum(random.uniform(0.5, 3, (units, 5)), axis=1)
    changes = np.cumsum(random.exponential([5, 7], (units, 2)), axis=1)
    states = np.array(["good", "fair", "poor"])[(years[:, :, None] > changes[:, None, :]).sum(axis=2)]
    start = datetime.datetime(2005, 1, 1)
    with Path(name).open("w") as file:
        file.write("id,time,state,inspector\n")
        for row, (age, state) in enumerate(zip(years.ravel().tolist(), states.ravel().tolist(), strict=True)):
            file.write(f"BR-{row // 5:07},{start + datetime.timedelta(365.25 * age):{stamp}},{state},team {row % 9}\n")
    return saved(
        {
            "kind": "inspection",
            "units": {"time": "year"},
            "states": ["good", "fair", "poor"],
            "records": name,
            "rates": {"good": {"fair": "fit"}, "fair": {"poor": "fit"}},
            "inspection": {"intervals": [1, 2]},
            "actions": {"leave": {}},
        }
    )


def tables(workbook_rows=200_000, text_rows=1_000_000):
    name, scenario = lives_workbook(workbook_rows)
    ours, theirs = maintopt("fit", scenario, repeats=2), python("-c", _OPENPYXL, name)
    yield faster(
        f"fit a workbook of {workbook_rows:,} rows",
        (ours.seconds, ours.megabytes),
        "openpyxl, only reading it",
        (theirs.seconds, theirs.megabytes),
        2,
    )
    for form, stamp in (("year-first", "%Y-%m-%d %H:%M:%S"), ("day-first", "%d/%m/%Y %H:%M:%S")):
        small, large = (maintopt("fit", visits_text(rows, stamp)) for rows in (text_rows // 10, text_rows))
        job = f"fit {text_rows:,} visits with {form} time stamps"
        yield scales(job, (large.seconds, large.megabytes), f"{text_rows // 10:,}", (small.seconds,), 12)
        yield fits(job, large, 1000)


SUITES = {"tables": tables}
