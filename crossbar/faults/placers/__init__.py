"""The placers, by their names in `crossbar.programming`."""

from typing import Any

from crossbar.faults.placement import Placer, checked_placer
from crossbar.faults.placers.assignment import AssignmentPlacer
from crossbar.faults.placers.in_place import InPlace

#: Each entry is a `Placer`, or a class or function that makes one. `plain` programming has no
#: entry, since it does not look for stuck devices. The strongest placer comes last.
PLACERS: dict[str, Any] = {
    "compensated": InPlace(),
    "placed_rows": AssignmentPlacer(rows_only=True),
    "placed": AssignmentPlacer(),
}
#: The table as it ships. Any other entry is a user's own.
SHIPPED_PLACERS = dict(PLACERS)


def is_placer(value: object) -> bool:
    """Whether it is a placer itself, and not a class or a function that makes one."""
    return hasattr(value, "place") and not isinstance(value, type)


def placer_for(programming: str | Placer) -> Placer | None:
    """The placer that a name in `PLACERS` stands for, or None for `plain`. A placer stays as is."""
    if not isinstance(programming, str):
        return programming
    if programming == "plain":
        return None
    if programming not in PLACERS:
        raise ValueError(f"{programming!r} is not one of: plain, {', '.join(PLACERS)}")
    entry = PLACERS[programming]
    placer: Placer = entry if is_placer(entry) else entry()
    return placer if entry is SHIPPED_PLACERS.get(programming) else checked_placer(placer)
