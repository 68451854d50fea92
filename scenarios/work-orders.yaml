# From a work-order export to the best interval, its saving and a dated work list.
kind: lifetime
name: Process pumps
description: Simulated work orders of twelve pumps, as a maintenance system exports them.
units: {time: day, money: EUR}
as_of: 2026-06-30              # today; the default is the latest date in the file

work_orders:
  file: work-orders.csv
  columns: {id: Equipment, date: Finished, component: Part, type: Order type, cost: Actual cost}
  where:
    type: [PM, CM]             # inspections renew nothing; other codes can be mapped with `values`
    component: bearing         # take this line out, and add --by component, to answer for every part

lifetime: {weibull: fit}       # or `fit` alone, to choose among the five laws
preventive_cost: fit           # the mean cost of the log's preventive jobs
failure_cost: fit              # write a number if lost output is not booked on the orders
