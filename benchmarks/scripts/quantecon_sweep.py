"""The `sweep` workload as a QuantEcon user would script it. With a side of 1 it is a single small solve."""

import csv
import json
import sys
import time

import numpy as np
from quantecon.markov import DiscreteDP

AFTER = np.array([[0, 1, 2, 3, 4], [0, 0, 1, 2, 4], [0, 0, 0, 0, 0]]).T
RUNNING = np.array([0, 2, 6, 15, 80.0])


def solve(rate, price):
    wear = np.diag([1 - rate] * 4 + [1]) + np.diag([0.8 * rate] * 4, 1)
    wear[:4, 4] += 0.2 * rate
    return DiscreteDP(-(RUNNING[AFTER] + np.array([0, 25, price])), wear[AFTER], 0.99).solve("pi")


side = int(sys.argv[1])
points = [(rate, price) for rate in np.linspace(0.02, 0.6, side) for price in np.linspace(10, 400, side)]
solve(*points[0])
began = time.perf_counter()
answers = [solve(*point) for point in points]
seconds = time.perf_counter() - began
with open("peer.csv", "w", newline="") as stream:
    csv.writer(stream).writerows([*point, -at.v[0], *at.sigma] for point, at in zip(points, answers, strict=True))
print(json.dumps({"seconds": seconds, "sum": -sum(at.v[0] for at in answers)}))
