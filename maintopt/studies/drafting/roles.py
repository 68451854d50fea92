"""The headers under which exports hold each thing."""

from maintopt.inputs.tables.columns import ID_HEADERS
from maintopt.records.lives.events import RUNNING_HEADERS, UNCLEAR_HEADERS
from maintopt.studies.drafting.survey import Role

_NAMED_IDS = [f"{word} {ending}" for word in ID_HEADERS for ending in ("id", "no", "number")]
ID = Role(
    ", ".join(["id", *ID_HEADERS, *_NAMED_IDS]),
    f"{', '.join(ID_HEADERS)}, equip, vehicle, structure, bridge, specimen, id, location, item, name, "
    "cml, tml, point, segment, section",
    never="order, wo, type, class, cost, price, age, date, count, status, condition",
)
AGE = Role(
    "time, age, hours, days, months, years, life, lifetime, ttf, time to failure, cycles, km, miles, operating hours",
    "age, life, ttf, hours, hrs, days, months, years, weeks, cycles, km, miles, mileage, time, duration, year",
    never="entry, start, good, install, installed, built, repair, down, downtime",
)
ENDED = Role("time, failed on, failure date, removed", "failed, failure, removed, removal, replaced, end, seen, date")
INSTALLED = Role(
    "installed, install date, installation date, date installed, commissioned, in service",
    "installed, install, installation, commissioned, commissioning, fitted, built, start",
)
ENTRY = Role("entry", "entry, truncation")
LAST_GOOD = Role("last_good", "good, ok")
COUNT = Role(
    "count, quantity, qty, number in state", "count, quantity, qty, frequency, freq, n", never="cycle, failure"
)
RUNNING = Role(", ".join(RUNNING_HEADERS))
CENSORING = Role(", ".join(UNCLEAR_HEADERS), "censoring, censor, censored, cens, suspended, susp")
EVENT = Role(
    "event, failed, failure, fail",
    "event, status, failed, failure, outcome, result, state",
    never="mode, cause, cost, date, time",
)
MODE = Role("mode, failure mode, cause", "mode, cause")

DATE = Role(
    "date, finished, completed, finish date, completion date, date completed, actual finish",
    "finished, finish, completed, completion, closed, end, actual, start, date",
)
ORDER_TYPE = Role("type, order type, work type, work order type, maintenance type", "type, category, kind, class")
COMPONENT = Role("component", "component, system, subsystem, assembly, part", never="cost, number, no")
COST = Role("cost, actual cost, total cost", "cost, costs, amount, spend, price")

VISITED = Role(
    "time, date, inspection date, inspected, year, hours, days, months, years, age, cycles",
    "inspection, inspected, visit, survey, date, time, year, hours, days, months, age, cycles, km",
    never="built, installed, install",
)
STATE = Role(
    "state, condition, rating, grade, condition state", "condition, rating, grade, state, index, score, bci, pci"
)
LEVEL = Role(
    "level, thickness, reading",
    "level, thickness, wear, depth, crack, length, vibration, reading, measurement, increase, loss, value, mm",
)
AFTER = Role("after", "after")
