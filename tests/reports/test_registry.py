"""Every result has its report."""

import importlib
import pkgutil
from typing import get_args

import maintopt
from maintopt.base.results import ReportName, Result
from maintopt.studies.presenting import get_report


def subclasses(parent):
    return [each for child in parent.__subclasses__() for each in (child, *subclasses(child))]


def test_each_type_of_result_names_the_report_that_shows_it():
    for module in pkgutil.walk_packages(maintopt.__path__, "maintopt."):
        importlib.import_module(module.name)
    named = {each.shown_as: each for each in subclasses(Result) if "shown_as" in vars(each)}
    assert {name: get_report(name).result_type for name in get_args(ReportName)} == named
