# By formula: when to change a worn unit, and when to order its spare
name: Air compressor and its spares
description: An illustration with made-up figures. The air end is rated each week, and a new one is slow to come.
units: {time: week, money: EUR}

parameters:
  wear: {value: 0.02, min: 0.01, max: 0.05, step: 0.01}         # chance that a good unit is worn a week later
  lead: {value: 10, min: 2, max: 20, step: 2}                   # weeks from order to delivery, on average
  storage: {value: 30, min: 0, max: 120, step: 15}              # for each spare, per week

variables:
  grade: [good, worn, poor, failed]
  shelf: {min: 0, max: 2}
  ordered: {min: 0, max: 1}
lookups:
  worsens: [wear, 0.06, 0.15, 0]    # by grade
  leaks: [0, 10, 40, 0]
formulas:
  awaited: ordered or order

failed: grade == failed
entry_cost: {grade == failed: 5000}
state_cost_rate: leaks(grade) + storage * shelf
downtime_cost_rate: 300/day

actions:
  run:
    choices: {order: [0, 1]}
    when: not order or (not ordered and shelf < 2)
    cost: 7000 * order
    next:
      - chance: awaited / lead      # the spare comes this week
        grade: &wears {grade + 1: worsens(grade), grade: rest}
        shelf: shelf + 1
        ordered: 0
      - {chance: rest, grade: *wears, ordered: awaited}
  change:
    when: shelf > 0 and grade != good
    cost: 1200
    sojourn: 1 day
    downtime: 1 day
    next: {grade: good, shelf: shelf - 1}

# The first entry that holds, and is offered, is taken.
baselines:
  order when poor:
    change: grade >= poor
    run: {when: otherwise, order: grade >= poor and not ordered}
