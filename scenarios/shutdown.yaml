# The next shutdown's jobs within its crew hours, from work orders and hour meters
kind: lifetime
name: Duty and standby pumps
description: Simulated work orders and hour meters of 24 pumps, each with three parts that wear.
units: {time: hour, money: EUR}
as_of: 2027-01-04

work_orders: shutdown-orders.csv
meters: shutdown-meters.csv    # so lives are in running hours; or give `usage_per_day`
by: component                  # each has a life of its own, and all share the shutdowns

parameters: {planned: 1000, breakdown: 6000, labour: 8, crew: 120}
group_parameters:
  - {component: seal, planned: 1800, breakdown: 9000, labour: 6}
  - {component: bearing, planned: 1500, breakdown: 12000, labour: 10}
  - {component: coupling, planned: 600, breakdown: 4000, labour: 3}

lifetime: {weibull: fit}
preventive_cost: planned
failure_cost: breakdown
preventive_hours: labour       # of the crew, for one planned job

shutdowns:                     # or a file; a blank is no limit
  - {date: 2027-03-15, hours: crew}
  - {date: 2027-09-13, hours: 60}
  - {date: 2028-03-13, hours: 200}
  - {date: 2028-09-11, hours: 60, budget: 10000}

stock: {lead_time: 10 weeks, service: 95%}
