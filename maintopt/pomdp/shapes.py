"""What a kind must know of readings before it meets any. A scenario without them imports nothing else from here."""

from maintopt.inputs.yaml.keys import NAME, NUMBER, any_of, mapping_of
from maintopt.scenario.format import RegisterFormat

READINGS = mapping_of(any_of(mapping_of(NUMBER), NAME))
READINGS_EXAMPLE = "`{good: {alarm: 5%, quiet: rest}, defect: {alarm: 80%, quiet: rest}}`"
_REGISTER = RegisterFormat(
    "each `reading`, and when it was `seen`", ("seen",), ("reading", "state", "technique", "action", "installed")
)


class HidingTemplate:
    """The template of a scenario whose state is hidden. It builds a HiddenModel."""


def register_for(template: object) -> RegisterFormat | None:
    return _REGISTER if isinstance(template, HidingTemplate) else None
