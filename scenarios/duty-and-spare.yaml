# Is a third pump worth it? maintopt sweep duty-and-spare --param pumps
kind: system
name: Duty and spare pumps
description: An illustration with made-up figures. One pump carries the load and all of them wear. The filter has no spare.
units: {time: month, money: EUR}

parameters:
  pumps: {value: 2, min: 1, max: 4, step: 1}
  trip: {value: 30000, min: 0, max: 60000, step: 10000}

setup_cost: 4000          # once in a month in which anything is replaced
forced_outage:            # a failure stops the station, even if it is mended at once
  cost: trip
  duration: 3 days
outage_cost: 80000        # on top of that, if the station is then left down for the month

components:
  pump:
    count: pumps
    needs: 1
    levels: [good, worn, poor, failed]
    transitions:          # one month's wear
      good: {worn: 0.07, poor: 0.01, failed: 0.01, good: rest}
      worn: {poor: 0.1, failed: 0.03, worn: rest}
      poor: {failed: 0.15, poor: rest}
      failed: failed
    replace_cost: {good: 1800, worn: 1800, poor: 1800, failed: 2600}
    running_cost: {worn: 20, poor: 60}
  filter:
    levels: [clean, fouled, blocked]
    transitions:
      clean: {fouled: 0.03, clean: rest}
      fouled: {blocked: 0.08, fouled: rest}
      blocked: blocked
    replace_cost: 700

# `maintopt solve duty-and-spare --at pump.1=failed,pump.2=worn` gives one decision.
baselines:
  today: {pump: poor, filter: fouled}
