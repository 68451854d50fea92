# The wind-turbine gearbox exercise, exactly as it was set
# The figures are from F. Alcantara, 2025, after Wu and Zhao, 2010. Its 500686 is --horizon 1.
# Wear here does not depend on the interval t, so the shortest always wins. The example `gearbox` mends that.
name: Gearbox exercise
objective: {discount: 0.9}

states: [perfect, light, moderate, advanced, severe, worn_out, random_failure]
failed: [worn_out, random_failure]
state_cost: {perfect: 200, light: 200, moderate: 200, advanced: 200, severe: 200}   # the inspection
entry_cost: {worn_out: 180000, random_failure: 180000}

parameters:
  wear: 0.0012
  shock: 0.0027

actions:
  NA:   # no action
    # The action is offered once for each interval.
    choices: &hours {t: {min: 500, max: 20000, step: 975}}
    cost: 1000*t
    transitions:
      perfect: {light: wear, random_failure: shock, perfect: rest}
      light: {moderate: wear, random_failure: shock, light: rest}
      moderate: {advanced: wear, random_failure: shock, moderate: rest}
      advanced: {severe: wear, random_failure: shock, advanced: rest}
      severe: {worn_out: wear, random_failure: shock, severe: rest}
  MM:   # minor maintenance
    choices: *hours
    cost: 3000 + 1000*t
    transitions:
      light: &after_minor {perfect: 0.7, light: 0.2, moderate: 0.1}
      moderate: *after_minor
      advanced: *after_minor
      severe: *after_minor
  PM:   # preventive maintenance
    choices: *hours
    cost: 7500 + 1000*t
    transitions:
      light: &after_major {perfect: 0.9, light: 0.09, moderate: 0.01}
      moderate: *after_major
      advanced: *after_major
      severe: *after_major
  CM:   # corrective maintenance
    cost: 150000
    transitions: {worn_out: perfect, random_failure: perfect}
