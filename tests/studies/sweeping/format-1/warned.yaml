parameters: {cost: 0}
states: [good, failed]
actions:
  run:
    transitions: {good: {good: 0.9, failed: 0.1 + cost / 2000}}
  renew:
    cost: 5 + cost
    transitions: {failed: good}
