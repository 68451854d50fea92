"""The schema of `readings`. It stands apart, so that a scenario without them imports nothing else of this package."""

from maintopt.inputs.yaml.keys import NAME, NUMBER, any_of, mapping_of

READINGS = mapping_of(any_of(mapping_of(NUMBER), NAME))
READINGS_EXAMPLE = "`{good: {alarm: 5%, quiet: rest}, defect: {alarm: 80%, quiet: rest}}`"
