"""Write the simulated tables that the bundled examples read."""

import csv
import datetime
import random
from collections.abc import Iterator
from pathlib import Path

FOLDER = Path(__file__).resolve().parent.parent / "scenarios"
Rows = Iterator[tuple[object, ...]]


def fleet_assets(luck: random.Random) -> Rows:
    yield "id", "age", "group", "failure_cost", "cost_factor"
    sorts = {"transformer": (90_000, 1.5), "breaker": (25_000, 0.5), "cable": (40_000, 1)}
    for number in range(1, 301):
        group = luck.choice(list(sorts))
        cost, factor = sorts[group]
        loss = int(round(cost * luck.lognormvariate(0, 0.5), -2))
        yield f"{group[0].upper()}{number:03}", round(luck.uniform(1, 45), 1), group, loss, factor


def roller_lives(luck: random.Random) -> Rows:
    yield "time", "event", "entry"
    for _ in range(120):
        entry = luck.choice([0, 0, luck.randint(50, 400)])
        while (life := luck.weibullvariate(900, 2.4)) <= entry + 1:
            pass
        end = entry + luck.randint(300, 1100)
        yield round(min(life, end)), "failed" if life <= end else "running", entry


def culvert_visits(luck: random.Random) -> Rows:
    yield "id", "time", "state", "after"
    states, rates = ("sound", "cracked", "spalling", "blocked"), (0.18, 0.25, 0.35)
    for number in range(1, 81):
        day, state = datetime.date(2008, 1, 1) + datetime.timedelta(luck.randint(0, 700)), 0
        for _ in range(7):
            yield f"C{number:02}", day.isoformat(), states[state], states[0] if state >= 2 else ""
            state, days = state if state < 2 else 0, luck.randint(400, 1200)
            day, left = day + datetime.timedelta(days), days / 365.25
            while state < 3 and (left := left - luck.expovariate(rates[state])) > 0:
                state += 1


def pipe_thickness(luck: random.Random) -> Rows:
    yield "id", "time", "level", "after"
    for number in range(1, 41):
        day, wall = datetime.date(2002, 1, 1) + datetime.timedelta(luck.randint(0, 4000)), 12.0
        while day.year < 2026:
            reading = round(wall + luck.gauss(0, 0.1), 2)
            renewed = reading < 8 and day.year < 2023
            yield f"P{number:02}", day.isoformat(), reading, round(12 + luck.gauss(0, 0.1), 2) if renewed else ""
            wall, days = 12.0 if renewed else wall, luck.randint(500, 1300)
            day += datetime.timedelta(days)
            wall -= luck.gammavariate((0.25 / 0.3) ** 2 * days / 365.25, 0.3**2 / 0.25)


def programme_assets(luck: random.Random) -> Rows:
    yield "id", "type", "state", "age", "size", "criticality", "district"
    for sort, count in (("road", 130), ("bridge", 40), ("pump", 30)):
        for number in range(1, count + 1):
            state, age, size = "", "", 1.0
            if sort == "road":
                state = luck.choices(["good", "fair", "worn", "poor"], [35, 30, 22, 13])[0]
                size = round(luck.lognormvariate(0.5, 0.5), 1)
            elif sort == "bridge":
                state = luck.choices(["good", "fair", "poor"], [55, 33, 12])[0]
                size = round(luck.lognormvariate(0.7, 0.4), 1)
            else:
                age = str(luck.randint(0, 24))
            criticality, district = round(luck.lognormvariate(0, 0.5), 1), luck.choice(["north", "south", "east"])
            yield f"{sort[0].upper()}{number:02}", sort, state, age, size, criticality, district


if __name__ == "__main__":
    for table in (fleet_assets, roller_lives, culvert_visits, pipe_thickness, programme_assets):
        with open(FOLDER / f"{table.__name__.replace('_', '-')}.csv", "w", newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerows(table(random.Random(1)))
