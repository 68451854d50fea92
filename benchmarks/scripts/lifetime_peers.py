"""An age replacement, or a Weibull fit to lives.csv, with another package."""

import json
import sys

import numpy as np

job, package = sys.argv[1:]
if job == "fit":
    time, event = np.loadtxt("lives.csv", delimiter=",", skiprows=1, unpack=True)
if package == "relife":
    from relife.lifetime_models import Weibull

    if job == "fit":
        figure = Weibull().fit(time, event=event == 1).get_params()[0]
    else:
        from relife.policies import AgeReplacementPolicy

        figure = AgeReplacementPolicy(Weibull(2.5, 1 / 1000)).compute_optimal_ar(cf=5.0, cp=1.0)
elif package == "surpyval":
    from surpyval import Weibull

    figure = Weibull.fit(time, c=(1 - event).astype(int)).params[1]
else:
    from reliability.Repairable_systems import optimal_replacement_time

    figure = optimal_replacement_time(1, 5, 1000, 2.5, False, False, False).ORT
print(json.dumps({"figure": float(figure)}))
