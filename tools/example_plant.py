"""Write the simulated work orders and hour meters of scenarios/shutdown.yaml: twelve duty and standby pairs."""

import csv
import datetime
from pathlib import Path

import numpy as np

FIRST, LAST = datetime.date(2018, 1, 1), datetime.date(2026, 12, 31)
# Weibull shape and scale in running hours, and the running hours at which the plant has been replacing by plan.
PARTS = {"seal": (2.6, 13_000, 20_000), "bearing": (3.0, 22_000, 30_000), "coupling": (2.8, 17_000, 26_000)}
HOURS_PER_DAY = {"A": 19.0, "B": 5.0}


def write(name, header, rows):
    with (Path(__file__).parent.parent / "scenarios" / name).open("w", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([header, *rows])


def main() -> None:
    random, orders, readings = np.random.default_rng(3), [], []
    days = np.linspace(0, (LAST - FIRST).days, 10).round()
    for pump, usage in ((f"P{pair:02}{side}", usage) for pair in range(1, 13) for side, usage in HOURS_PER_DAY.items()):
        meter = np.cumsum([random.integers(20_000), *(np.diff(days) * usage * random.uniform(0.85, 1.15, 9))]).round()
        readings += [
            (pump, FIRST + datetime.timedelta(day), int(hours)) for day, hours in zip(days, meter, strict=True)
        ]
        for part, (shape, scale, planned) in PARTS.items():
            hours, code = np.interp(random.integers(300), days, meter), "PM"
            while hours < meter[-1]:
                orders.append((FIRST + datetime.timedelta(round(np.interp(hours, meter, days))), pump, part, code))
                life, due = scale * random.weibull(shape), planned * random.uniform(0.9, 1.1)
                hours, code = hours + min(life, due), "CM" if life < due else "PM"
    write("shutdown-orders.csv", ["date", "id", "component", "type"], sorted(orders))
    write("shutdown-meters.csv", ["id", "date", "reading"], readings)


if __name__ == "__main__":
    main()
