"""The fleet in scenario.yaml by pymoo's NSGA-II: 200 individuals over 500 generations."""

import json
import time

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize

import maintopt

fleet = maintopt.load("scenario.yaml").model
assets = np.arange(len(fleet.ids))


def totals(plans):
    return np.column_stack([matrix[assets, plans.astype(int)].sum(axis=1) for matrix in (fleet.cost, fleet.risk)])


class Plans(Problem):
    def _evaluate(self, plans, out, *args, **kwargs):
        out["F"] = totals(plans)


whole = {"eta": 3.0, "vtype": float, "repair": RoundingRepair()}
search = NSGA2(200, IntegerRandomSampling(), crossover=SBX(**whole), mutation=PM(**whole))
began = time.perf_counter()
found = minimize(Plans(n_var=len(assets), n_obj=2, xl=0, xu=2, vtype=int), search, ("n_gen", 500), seed=1)
seconds = time.perf_counter() - began
ends = totals(np.array([0 * assets, 0 * assets + 2]))
scaled = (found.F - ends.min(axis=0)) / np.ptp(ends, axis=0)
print(json.dumps({"seconds": seconds, "hypervolume": HV(ref_point=np.ones(2))(scaled)}))
