"""The values that `init` leaves for the user to settle."""

from maintopt.errors import Problems
from maintopt.inputs.yaml.nodes import ListNode, MapNode, Node

OPEN = "<fill in>"


def refuse_open_items(root: Node, text: str) -> None:
    """Each message repeats the comment on its line, which says what is wanted there."""
    if OPEN not in text:
        return
    problems, lines, pending = Problems(), text.split("\n"), [("a value", root)]
    while pending:
        key, node = pending.pop()
        if isinstance(node, MapNode):
            pending += ((f"`{name}`", value) for name, value in node.entries.items())
        elif isinstance(node, ListNode):
            pending += ((key, item) for item in node.items)
        elif node.bare and node.text == OPEN:
            wanted = "".join(lines[node.line - 1 : node.line]).partition(OPEN)[2].partition("# ")[2].rstrip(". ")
            problems.error(node.place, f"{key} is still to be filled in{f': {wanted}' if wanted else ''}.")
    problems.raise_errors()
