"""A small scenario for each sort of table of records or assets."""

import maintopt

IN_2026 = {"as_of": "2026-01-01"}
OF_FLEET = "id,group,failure_cost"
COSTS = {"kind": "lifetime", "units": {"time": "day"}, "preventive_cost": 1, "failure_cost": 5}
FITTED = COSTS | {"lifetime": {"exponential": "fit"}}
MONTHS, YEARS, REPAIRED = {"units": {"time": "month"}}, {"units": {"time": "year"}}, {"strategy": "minimal-repair"}
PUMP = {"lifetime": {"weibull": {"shape": 3, "scale": 22}}, "preventive_cost": 400, "failure_cost": 2200}
ROAD = {
    "states": ["good", "poor"],
    "wear": {"good": {"poor": 0.1, "good": "rest"}, "poor": "poor"},
    "risk": {"poor": 300},
    "treatments": {"overlay": {"cost": {"poor": 110}, "transitions": {"poor": "good"}}},
    "bands": {"good": 70, "poor": 0},
}
PROGRAMME = YEARS | {"kind": "programme", "objective": {"interest": "4%"}, "periods": 2, "budget": 800}
FLEET = YEARS | {"kind": "fleet", "horizon": 1, "groups": {"g": PUMP["lifetime"]}}
INSPECTION = YEARS | {
    "kind": "inspection",
    "states": ["good", "poor"],
    "rates": {"good": {"poor": "fit"}},
    "state_cost_rate": {"poor": 50},
    "inspection": {"cost": 1, "intervals": [1, 2]},
    "actions": {"leave": {}, "fix": {"cost": 9, "transitions": {"poor": "good"}}},
}
# By sort of table: its key, the scenario, and what reads it.
SORTS = {
    "lives": ("records", FITTED, maintopt.load),
    "orders": ("work_orders", FITTED, maintopt.load),
    "visits": ("records", INSPECTION, maintopt.load),
    "register": ("register", COSTS | {"lifetime": PUMP["lifetime"]}, maintopt.plan),
    "last visits": ("register", INSPECTION | {"rates": {"good": {"poor": 0.1}}}, maintopt.plan),
    "pumps": ("assets", PROGRAMME | {"types": {"pump": PUMP}}, maintopt.load),
    "roads": ("assets", PROGRAMME | {"types": {"road": ROAD}}, maintopt.load),
    "fleet": ("assets", FLEET | {"plans": {"none": {"ageing": 1, "cost": 0}}}, maintopt.load),
}
