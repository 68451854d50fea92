"""The least discounted cost of a PRISM model from its first state, by Storm with its own defaults."""

import json
import sys

import stormpy

program = stormpy.parse_prism_program(sys.argv[1])
question = stormpy.parse_property(f"Rmin=? [Cdiscount={sys.argv[2]}]", program)
model = stormpy.build_model(program, [question])
print(json.dumps({"states": model.nr_states, "value": stormpy.model_checking(model, question).get_value_vector()[0]}))
