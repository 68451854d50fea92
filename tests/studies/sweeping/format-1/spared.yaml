kind: system
parameters: {setup: 100, pumps: 2}
setup_cost: setup
outage_cost: 2000
forced_outage: {cost: 0}
components:
  pump:
    count: pumps
    needs: 1
    transitions: [[0.8, 0.15, 0.05], [0, 0.7, 0.3], [0, 0, 1]]
    replace_cost: [100, 100, 160]
    running_cost: [0, 10, 0]
  valve:
    transitions: [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]]
    replace_cost: 150
