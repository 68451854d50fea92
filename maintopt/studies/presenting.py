"""Which report shows which result."""

from __future__ import annotations

from typing import Any, assert_never

from maintopt.base.results import ReportName, Result
from maintopt.reports.tables import Presentation, Report


def present(result: Result) -> Presentation:
    return Presentation(result, get_report(result.shown_as))


def get_report(name: ReportName) -> Report[Any]:
    """The report of this name, which is imported only when it is used."""
    match name:
        case "lifetime":
            from maintopt.kinds.lifetime.report import LIFETIME_REPORT

            return LIFETIME_REPORT
        case "degradation":
            from maintopt.kinds.degradation.report import DEGRADATION_REPORT

            return DEGRADATION_REPORT
        case "system":
            from maintopt.kinds.system.report import SYSTEM_REPORT

            return SYSTEM_REPORT
        case "fleet":
            from maintopt.kinds.fleet.report import FLEET_REPORT

            return FLEET_REPORT
        case "fleet front":
            from maintopt.kinds.fleet.report import FLEET_FRONT_REPORT

            return FLEET_FRONT_REPORT
        case "programme":
            from maintopt.kinds.programme.report import PROGRAMME_REPORT

            return PROGRAMME_REPORT
        case "programme forecast":
            from maintopt.kinds.programme.study_reports import PROGRAMME_FORECAST_REPORT

            return PROGRAMME_FORECAST_REPORT
        case "programme front":
            from maintopt.kinds.programme.funding_report import PROGRAMME_FRONT_REPORT

            return PROGRAMME_FRONT_REPORT
        case "programme fits":
            from maintopt.kinds.programme.study_reports import PROGRAMME_FITS_REPORT

            return PROGRAMME_FITS_REPORT
        case "policy":
            from maintopt.mdp.report import POLICY_REPORT

            return POLICY_REPORT
        case "policy front":
            from maintopt.mdp.report import POLICY_FRONT_REPORT

            return POLICY_FRONT_REPORT
        case "controller":
            from maintopt.pomdp.report import CONTROLLER_REPORT

            return CONTROLLER_REPORT
        case "plan":
            from maintopt.planning.report import PLAN_REPORT

            return PLAN_REPORT
        case "forecast":
            from maintopt.forecast.report import FORECAST_REPORT

            return FORECAST_REPORT
        case "lifetime fit":
            from maintopt.records.report import LIFETIME_FIT_REPORT

            return LIFETIME_FIT_REPORT
        case "rate fit":
            from maintopt.records.report import RATE_FIT_REPORT

            return RATE_FIT_REPORT
        case "break fit":
            from maintopt.records.report import BREAK_FIT_REPORT

            return BREAK_FIT_REPORT
        case "gamma fit":
            from maintopt.records.gamma_report import GAMMA_FIT_REPORT

            return GAMMA_FIT_REPORT
        case "sweep":
            from maintopt.studies.sweep_report import SWEEP_REPORT

            return SWEEP_REPORT
        case "backtest":
            from maintopt.studies.history_report import BACKTEST_REPORT

            return BACKTEST_REPORT
        case "orders":
            from maintopt.studies.history_report import ORDERS_REPORT

            return ORDERS_REPORT
        case "outline":
            from maintopt.reports.sections import OUTLINE_REPORT

            return OUTLINE_REPORT
        case _:
            assert_never(name)
