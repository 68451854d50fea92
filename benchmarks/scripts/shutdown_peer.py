"""The long-run cost of one part that is replaced only at evenly spaced shutdowns, by RePyability."""

import json
import sys

from repyability import NonRepairable, Opportunities, Opportunity
from surpyval import Weibull

shape, scale, planned, failure, gap = map(float, sys.argv[1:])
part = NonRepairable(Weibull.from_params([scale, shape]), planned_cost=planned, unplanned_cost=failure)
policy = part.optimal_opportunity_policy(Opportunities([Opportunity("shutdown", period=gap)], any_day=False))
print(json.dumps({"figure": float(policy.cost_rate)}))
