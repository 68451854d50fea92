"""One of maintopt's studies on scenario.yaml, without start-up and loading."""

import json
import sys

import maintopt
from benchmarks.measure import quickest

scenario = maintopt.load("scenario.yaml" if sys.argv[1] != "simulate" else "pump")
if sys.argv[1] == "sweep":
    seconds, sweep = quickest(lambda: maintopt.sweep(scenario, ["rate", "price"]), 5)
    figure = sum(point.objective for point in sweep.points)
elif sys.argv[1] == "pareto":
    seconds, front = quickest(lambda: maintopt.pareto(scenario, method="exact"), 5)
    figure = front.hypervolume
else:
    months = int(sys.argv[2])
    seconds, forecast = quickest(
        lambda: maintopt.simulate(scenario, duration=months, period=months / 10, runs=10_000), 5
    )
    figure = forecast.total.cost.mean
print(json.dumps({"seconds": seconds, "figure": figure}))
