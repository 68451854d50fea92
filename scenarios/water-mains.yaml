# Three budgets for 400 water mains (simulated), from their log of breaks
kind: programme
name: Renewal of water mains (simulated)
description: The mains and their breaks are simulated, and the prices are made up.
units: {time: year, money: EUR}
objective: {interest: 3%}   # real, as there is inflation
inflation: 2%

periods: 10
first_period: 2027
look_ahead: 10

# `pareto` and `report` set these side by side. `solve` and `plan` take the first, or the one that --budget names.
funding:
  today: 250000
  doubled: 500000
  nothing: 0

assets: water-mains-assets.csv   # every main, also those that never broke; the size is in metres

types:
  main:
    on_failure: repair           # a break is patched, and leaves the main as old as it was
    lifetime: {weibull: fit}
    records: water-mains-breaks.csv
    since: 2007-01-01            # the log is complete from this day
    preventive_cost: 400         # per metre
    failure_cost: 12000          # per break: the repair, the lost water and the damage
