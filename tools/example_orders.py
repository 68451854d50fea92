"""Write scenarios/work-orders.csv: a simulated export of the work orders of twelve pumps."""

import csv
import datetime
from pathlib import Path

import numpy as np

FIRST, LAST = datetime.date(2019, 1, 1), datetime.date(2026, 6, 30)
# Weibull shape and scale in days, the age at which it is replaced by plan, and the mean costs of the two sorts of job.
PARTS = {
    "bearing": (2.8, 520, 730, 900, 6500),
    "seal": (2.0, 400, 120, 450, 1900),
    "impeller": (3.5, 1300, 1460, 3200, 14000),
}


def main() -> None:
    random, orders = np.random.default_rng(7), []
    for pump in range(1, 13):
        for part, (shape, scale, planned, preventive, corrective) in PARTS.items():
            day = FIRST + datetime.timedelta(int(random.integers(200)))
            code, mean = "PM", preventive
            while day <= LAST:
                orders.append((day, f"P-{100 + pump}", part, code, round(mean * random.gamma(25) / 25)))
                life, due = scale * random.weibull(shape), planned * random.uniform(0.9, 1.2)
                code, mean = ("CM", corrective) if life < due else ("PM", preventive)
                day += datetime.timedelta(int(min(life, due)) + 1)
        for day in random.integers((LAST - FIRST).days, size=3).tolist():
            orders.append((FIRST + datetime.timedelta(day), f"P-{100 + pump}", "", "INSP", 80))
    with (Path(__file__).parent.parent / "scenarios" / "work-orders.csv").open("w", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["Order", "Finished", "Equipment", "Part", "Order type", "Actual cost"])
        writer.writerows((70001 + number, *order) for number, order in enumerate(sorted(orders)))


if __name__ == "__main__":
    main()
