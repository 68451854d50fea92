"""Calendar units, and their length in a scenario's own time unit."""

HOURS_IN = {
    "second": 1 / 3600,
    "minute": 1 / 60,
    "hour": 1.0,
    "day": 24.0,
    "week": 168.0,
    "month": 365.25 * 24 / 12,
    "quarter": 365.25 * 24 / 4,
    "year": 365.25 * 24,
}
_SHORT_FORMS = {"h": "hour", "hr": "hour", "hrs": "hour", "d": "day", "wk": "week", "yr": "year", "yrs": "year"}


def calendar_unit(word: str) -> str | None:
    """`day` for `Days`; None for a free label such as km."""
    word = word.casefold()
    name = _SHORT_FORMS.get(word, word.removesuffix("s"))
    return name if name in HOURS_IN else None


def length_in(time_unit: str, word: str) -> float | None:
    """How many of the scenario's time units one `word` is, if that can be told."""
    if time_unit and word in (time_unit, time_unit + "s", time_unit.removesuffix("s")):
        return 1.0
    own, other = calendar_unit(time_unit), calendar_unit(word)
    return HOURS_IN[other] / HOURS_IN[own] if own and other else None
