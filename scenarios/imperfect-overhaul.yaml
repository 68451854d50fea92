# By formula: an overhaul takes back part of the age, and less each time
name: Standby diesel generator
description: An illustration with made-up figures. A failure is repaired on the spot, and leaves the age as it was.
units: {time: quarter, money: EUR}

parameters:
  effect: {value: 0.7, min: 0.3, max: 0.9, step: 0.1}           # the share of its age that a first overhaul takes back
  fade: {value: 0.8, min: 0.5, max: 1, step: 0.1}               # each later one does this share of the one before
  overhaul: {value: 9000, min: 4000, max: 20000, step: 2000}
  repair: 6000

variables:
  age: {min: 0, max: 48}            # the age that its wear amounts to, in quarters
  overhauls: {min: 0, max: 4}
lookups:
  survives: {weibull: {shape: 2.8, scale: 4 years}}
formulas:
  failures: log(survives(age) / survives(age + 1))              # expected in the next quarter
  left: age * (1 - effect * fade**overhauls)

actions:
  run:
    when: age < 48
    cost: repair * failures
    next: {age: age + 1}
  overhaul:
    when: age > 0 and overhauls < 4
    cost: overhaul
    sojourn: 1 week
    next:
      # The age that is left is no whole number, so it is split between its neighbours.
      age: {ceil(left): left - floor(left), floor(left): rest}
      overhauls: overhauls + 1
  replace:
    when: age > 0
    cost: 60000
    sojourn: 2 weeks
    next: {age: 0, overhauls: 0}

# The first entry that holds, and is offered, is taken.
baselines:
  replace at 10 years: {replace: age >= 10 years, run: otherwise}
