kind: lifetime
parameters: {cost: {value: 5, min: -1, max: 6, step: 1}}
lifetime: {weibull: {shape: 2.5, scale: 1000}}
preventive_cost: 1
failure_cost: cost
