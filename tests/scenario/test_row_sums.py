"""A row of probabilities may miss 1 by its rounding, and by no more."""

import numpy as np
import pytest

import maintopt

POMDP = "discount: 0.9\nvalues: cost\nstates: a b c\nactions: go\nobservations: 1\nO: * uniform\nT: go identity\n"


def typed(write, row, parameters="{}"):
    rows = f"[[{row}], [0, 1, 0], [0, 0, 1]]"
    return write(f"parameters: {parameters}\nstates: [a, b, c]\nactions:\n  go:\n    transitions: {rows}\n")


def from_file(write, text):
    write(text, "rows.csv")
    return write({"states": ["a", "b", "c"], "actions": {"go": {"transitions": "rows.csv"}}})


FORMS = {
    "typed": typed,
    "matrix": lambda write, row: from_file(write, f"{row}\n0,1,0\n0,0,1\n"),
    "long": lambda write, row: from_file(
        write, "from,to,chance\nb,b,1\nc,c,1\n" + "".join(map("a,{},{}\n".format, "abc", row.split(", ")))
    ),
    "pomdp": lambda write, row: write(f"{POMDP}T: go : a {row.replace(',', '')}\n", "model.pomdp"),
}


def faults(*arguments, call=maintopt.load):
    with pytest.raises(maintopt.InputError) as caught:
        call(*arguments)
    return caught.value.problems


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    ("row", "total"),
    [("0.995, 0.0005, 0", 0.9955), ("0.9900, 0.0090, 0.0001", 0.9991), ("9.00e-1, 9.7e-2, 0.000", 0.997)],
)
def test_a_slip_is_refused_with_its_sum(write, form, row, total):
    [fault] = faults(form(write, row))
    assert (fault.code, fault.option) == ("row-sum", "rest")
    assert f"sum to {total}, not 1" in fault.message and "`a: rest`" in fault.message


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("row", ["0.333, 0.333, 0.333", "0.99, 0.009, 0.0001", "0.901, 0.097, 0", "0.5, 0.502, 0"])
def test_a_rounded_row_is_rescaled(write, form, row):
    assert [each.code for each in maintopt.load(form(write, row)).warnings] == ["rows-rescaled"]


def test_rest_settles_it(write):
    assert not maintopt.load(typed(write, "rest, 0.0005, 0")).warnings


def test_per_cents_have_their_own_last_digit(write):
    assert "0.9955" in faults(typed(write, "99.5%, 0.05%, 0"))[0].message
    assert "99.55, not 100" in faults(from_file(write, "99.5,0.05,0\n0,100,0\n0,0,100\n"))[0].message
    assert maintopt.load(from_file(write, "33.3,33.3,33.3\n0,100,0\n0,0,100\n")).warnings


def test_a_formula_is_exact_and_a_parameter_is_as_typed(write):
    assert faults(typed(write, "1/2, 0.497, 0"))[0].code == "row-sum"
    assert maintopt.load(typed(write, "p, p, p", "{p: 0.333}")).warnings
    assert maintopt.load(typed(write, "1/2, 1/2 - 5e-7, 0")).warnings


def test_a_sweep_refuses_only_the_points_that_miss(write):
    points = maintopt.sweep(typed(write, "0.995, p, 0", "{p: 0.005}"), "p=0.0005,0.0045,0.005").points
    assert ["0.9955" in (point.error or "") for point in points] == [True, False, False]
    assert all(point.objective == 0 for point in points[1:])


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("decimals", [4, 5, 6, 9])
def test_arrays_that_were_only_rounded_pass(dtype, decimals):
    rows = np.random.default_rng(decimals).dirichlet(np.ones(12), 12).round(decimals).astype(dtype)
    assert maintopt.solve(maintopt.from_arrays([rows], 1.0)).objective == pytest.approx(100)
    rows[7, 0] += 0.004
    [fault] = faults([rows], 1.0, call=maintopt.from_arrays)
    assert fault.code == "row-sum" and "row 7" in fault.message


def test_the_start_of_a_pomdp_file_has_its_digits_as_written(write):
    assert faults(write(f"{POMDP}start: 0.9900 0.0090 0\n", "model.pomdp"))[0].code == "row-sum"
    assert maintopt.load(write(f"{POMDP}start: 0.99 0.009 0\n", "model.pomdp")).warnings
    assert not maintopt.load(write(f"{POMDP}start include: a b c\n", "model.pomdp")).warnings
