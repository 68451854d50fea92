"""Inner states, old ratings and exact means, against chains that are written out here."""

import numpy as np
import openpyxl
import pytest
from programme_models import asset_of, random_programme
from scipy.linalg import expm

import maintopt
from maintopt.kinds.programme.chains import Parts

ROAD = {
    "states": ["good", "fair", "poor"],
    "poor": "poor",
    "bands": {"good": 70, "fair": 60, "poor": 0},
    "rates": {"good": {"fair": 0.1, "poor": 0.02}, "fair": {"poor": 0.2}},
    "risk": {"fair": 1, "poor": 10},
    "treatments": {"seal": {"cost": 8, "transitions": {"fair": "good"}}},
}
BASE = {"kind": "programme", "units": {"time": "year"}, "objective": {"interest": 0.04}, "first_period": 2027}


def scenario(*assets, road=ROAD, **keys):
    rows = [{"id": f"R{at}", **(row if isinstance(row, dict) else {"state": row})} for at, row in enumerate(assets)]
    return BASE | {"periods": 6, "budget": 0, "assets": rows, "types": {"road": road}} | keys


def chain(good, fair):
    """One period, for parts with these shares."""
    leaving = np.array([*0.1 / np.array(good), *0.2 / np.array(fair)])
    rates = np.diag(leaving, 1)
    rates[: len(good), -1] += 0.02
    return expm(rates - np.diag(rates.sum(axis=1)))


def poor_after(write, given, periods=6):
    return maintopt.solve(write(given)).periods[periods - 1].poor.mean


@pytest.mark.parametrize(("index", "part"), [(69.9, 4), (67.5, 4), (67.4, 5), (60.1, 7), (70.5, 3), (90.5, 0)])
def test_few_ratings_give_four_parts_of_equal_width(write, index, part):
    given = scenario(index, {"state": 90.5, "size": 1e-12})
    assert poor_after(write, given) == pytest.approx(np.linalg.matrix_power(chain([0.25] * 4, [0.25] * 4), 6)[part, -1])


def test_whole_grades_are_a_part_each(write):
    road = ROAD | {"bands": {"good": 7, "fair": 5, "poor": 0}}
    expected = np.linalg.matrix_power(chain([1 / 3] * 3, [0.5] * 2), 6)[:, -1]
    assert poor_after(write, scenario(9, 8, 7, 6, 5, 3, road=road)) == pytest.approx(expected.mean())


def test_an_index_that_rises_with_wear_is_cut_the_other_way(write):
    road = ROAD | {"bands": {"good": 0, "fair": 30, "poor": 40}}
    expected = np.linalg.matrix_power(chain([0.25] * 4, [0.25] * 4), 6)[[0, 7], -1]
    assert poor_after(write, scenario(1.5, 39.9, road=road)) == pytest.approx(expected.mean())


def test_many_ratings_are_cut_at_their_quartiles_and_keep_the_mean_stay():
    rates, bands = np.diag([0.1, 0.2], 1), ((0.0, 2), (60.0, 1), (70.0, 0))
    recorded = np.concatenate([np.linspace(60, 62, 40), [70] * 10, [71] * 30])
    parts = Parts.of(bands, rates, np.arange(3), recorded, np.linspace(60, 99, 400))
    assert parts.cuts[1] == pytest.approx([60.5, 61, 61.5], abs=0.06)
    assert (parts.cuts[0].tolist(), parts.shares[0].tolist()) == ([71], [0.75, 0.25])
    # The periods that end before poor, from new, are the two mean stays less half a period.
    assert np.linalg.inv(np.eye(6) - parts.wear(rates)[:6, :6])[0].sum() == pytest.approx(10 + 5 + 0.5, abs=0.01)


def test_a_state_that_is_named_is_in_any_part_of_its_band(write):
    given = scenario("fair", {"state": 90.5, "size": 1e-12})
    expected = np.linalg.matrix_power(chain([0.25] * 4, [0.25] * 4), 6)[4:8, -1].mean()
    assert poor_after(write, given) == pytest.approx(expected)


def test_work_leads_to_the_best_part_and_the_output_is_by_band(write):
    solution = maintopt.solve(write(scenario(69.9, 60.1, 90.5, budget=[8, 0, 0, 0, 0, 0])))
    assert [(job.id, job.state) for job in solution.work] == [("R1", "fair")]
    ends = np.linalg.matrix_power(chain([0.25] * 4, [0.25] * 4), 6)[[4, 0, 0]].mean(axis=0)
    assert solution.periods[5].states == pytest.approx(
        {"good": ends[:4].sum(), "fair": ends[4:8].sum(), "poor": ends[8]}
    )


@pytest.mark.parametrize(
    ("seen", "keys", "waited"),
    [
        ("2023-01-01", {}, 4),
        ("2023-01-02", {}, 3),
        (2020, {}, 7),
        ("2023-06-01", {"as_of": "2025-07-01"}, 2),
        (2023, {"as_of": "2025-07-01"}, 2),
        ("2027-03-01", {}, 0),
    ],
)
def test_an_old_rating_wears_before_its_risk_is_counted(write, seen, keys, waited):
    road = {key: value for key, value in ROAD.items() if key != "bands"}
    first = maintopt.solve(write(scenario({"state": "good", "seen": seen}, road=road, **keys))).periods[0]
    today = np.linalg.matrix_power(chain([1], [1]), waited)[0]
    assert (first.risk.mean, first.poor.mean) == pytest.approx((today @ [0, 1, 10], today @ chain([1], [1])[:, -1]))


def test_work_is_offered_and_costed_by_the_old_rating(write):
    [job] = maintopt.solve(write(scenario({"state": "fair", "seen": 2007}, budget=8))).work
    assert (job.state, job.action, job.cost) == ("fair", "seal", 8)


@pytest.mark.parametrize(
    ("seen", "keys", "words"), [(2020, {"first_period": 1}, "what today is"), (2031, {}, "after today")]
)
def test_a_rating_that_cannot_be_aged_is_refused(write, seen, keys, words):
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.load(write(scenario({"state": "fair", "seen": seen}, **keys)))


def test_an_undated_rating_among_dated_ones_is_refused(write):
    write("id,state,seen\nA,fair,2020\nB,fair,\n", "roads.csv")
    with pytest.raises(maintopt.InputError, match=r"roads.csv:3.*seen: null"):
        maintopt.load(write(scenario(assets="roads.csv")))
    unread = maintopt.solve(write(scenario(assets={"file": "roads.csv", "columns": {"seen": None}})))
    assert unread.objective == pytest.approx(maintopt.solve(write(scenario("fair", "fair"))).objective)


def test_with_no_work_the_means_are_exact(write):
    given = random_programme(7, 12, share=0, by_age=True)
    periods, risk, poor = maintopt.solve(write(given)).periods, np.zeros(5), np.zeros(5)
    for asset in (asset_of(given, row) for row in given["assets"]):
        chances = np.array([np.linalg.matrix_power(asset.after[0], at)[asset.start] for at in range(6)])
        risk, poor = risk + chances[:5] @ asset.amount[0], poor + asset.size * chances[1:] @ asset.poor
    assert [period.risk.mean for period in periods] == pytest.approx(risk)
    assert [period.poor.mean for period in periods] == pytest.approx(poor / sum(row["size"] for row in given["assets"]))
    assert {period.poor.standard_error for period in periods} == {0}
    assert [sum(period.states.values()) for period in periods] == pytest.approx([1] * 5)


def test_with_work_the_means_are_those_of_many_futures(write):
    name = write(random_programme(3, 40, periods=4, share=0.06, by_age=True))
    solution = maintopt.solve(name)
    paths = type(simulator := solution.result.simulator())(simulator.reference, 4000, 9).run(solution.result.rule)
    last = solution.periods[-1]
    for band, sample in ((last.poor, paths.condition.poor), (last.risk, paths.risk), (last.failures, paths.failures)):
        assert abs(band.mean - sample[:, 3].mean()) < 3 * band.standard_error


def test_a_column_that_is_computed_from_is_not_called_idle(write):
    write("id,state,length,width,owner,road\nA,65,2,3,X,'Mill Lane  '\n", "roads.csv")
    assets = {"file": "roads.csv", "columns": {"size": {"product": ["length", "width"]}}}
    solution = maintopt.solve(write(scenario() | {"assets": assets}))
    assert "Also in the CSV, and of no effect on the plan: 'owner'." in solution.notes
    assert solution.programme.names[0] == ["Mill Lane"]


def test_a_column_of_another_sheet_is_still_called_unused(write, tmp_path):
    book = openpyxl.Workbook()
    sheets = {"roads": [("id", "state"), ("A", 65)], "visits": [("id", "inspector", 2020, 2024), ("A", "X", 72, 65)]}
    sheets["visits"].append(("B", "X", 80, 75))
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "roads.xlsx")
    road = ROAD | {"records": {"file": "roads.xlsx", "sheet": "visits"}, "rates": {"good": {"fair": "fit"}}}
    given = scenario(road=road) | {"assets": {"file": "roads.xlsx", "sheet": "roads"}}
    assert maintopt.fit(write(given)).unused_columns == ("inspector",)


def test_a_column_that_one_table_reads_is_not_called_unused(write):
    rows = (f"B{at},Bridge number {at},{65 + at},{at % 2},{72 + at},{65 + at}\n" for at in range(9))
    write("id,title,now,spans,2020,2024\n" + "".join(rows), "bridges.csv")
    road = ROAD | {"records": "bridges.csv", "rates": {"good": {"fair": "fit"}, "fair": {"poor": 0.1}}}
    solution = maintopt.solve(
        write(scenario(road=road) | {"assets": {"file": "bridges.csv", "columns": {"state": "now"}}})
    )
    assert solution.unused_columns == ("spans",)
    assert "Also in the CSV, and of no effect on the plan: 'spans'." in solution.notes
