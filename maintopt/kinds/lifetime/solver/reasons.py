"""Why no planned replacement pays."""

from maintopt.kinds.lifetime.solver.costs import CostCurve


def why_never(curve: CostCurve) -> str:
    model, evidence = curve.model, curve.model.evidence
    if evidence and evidence.fits_poorly:
        return "Under the fitted law no planned replacement pays, but that law does not match the records."
    if (
        evidence
        and evidence.inconclusive
        and (model.surcharges or curve.failure_price > curve.planned_price or model.strategy == "minimal-repair")
    ):
        return (
            "The records cannot tell whether the hazard rises with age. At their best estimate no planned "
            "replacement pays; more records may change that."
        )
    if not model.law.wears_out:
        return "The hazard does not rise with age, so a new unit is no less likely to fail than an old one."
    if model.strategy == "minimal-repair":
        if not (model.failure_cost or model.surcharges):
            return "A failure costs nothing."
        if not (model.law.final_hazard or model.discount_rate):
            return (
                f"A {model.law.name} hazard falls toward 0 at great ages, so a unit that is only ever mended ends up "
                "costing nothing. Few real units do: check the law, or discount the costs."
            )
    elif curve.failure_price + max(model.surcharges, default=0) <= curve.planned_price:
        downtime = ", downtime included" if model.downtime_cost_rate else ""
        return f"A failure costs no more than a planned replacement{downtime}."
    if model.strategy == "block":
        return (
            "At these costs, the calendar throws away more good life than the failures that it prevents are worth. "
            "`strategy: age` may still pay."
        )
    if not model.law.final_hazard:
        return "The hazard rises too little, before it falls again, for a planned replacement to pay at these costs."
    return "The hazard rises too little or too late for a planned replacement to save anything at these costs."
