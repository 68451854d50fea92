"""The forecast of the bundled pump under its optimal policy, as a plain Python event loop."""

import json
import random
import statistics
import sys
import time

DAY = 12 / 365.25
# By state: the next states, their chances, and the step's cost, length and downtime.
POLICY = {
    "good": (("good", "worn"), (0.88, 0.12), 0, 1, 0),
    "worn": (("worn", "poor", "failed"), (0.86, 0.12, 0.02), 80, 1, 0),
    "poor": (("good", "worn"), (0.8, 0.2), 2400, 1, 2 * DAY),
    "failed": (("good",), (1,), 7500, 14 * DAY, 14 * DAY),
}


def one_run(months):
    periods, state, now = [[0.0, 0, 0.0] for _ in range(10)], "good", 0.0
    while now < months:
        targets, chances, cost, length, down = POLICY[state]
        state, period = random.choices(targets, chances)[0], periods[int(10 * now / months)]
        period[0] += cost + 9000 * down
        period[1] += state == "failed"
        period[2] += down
        now += length
    return periods


random.seed(1)
began = time.perf_counter()
runs = [one_run(int(sys.argv[1])) for _ in range(10_000)]
bands = [statistics.quantiles([run[at][of] for run in runs], n=10) for at in range(10) for of in range(3)]
mean = statistics.fmean(sum(period[0] for period in run) for run in runs)
print(json.dumps({"seconds": time.perf_counter() - began, "figure": mean}))
