"""The weight mappings, by their names in `crossbar.mapping`."""

from typing import Any

from crossbar.devices.mapping import CheckedMapping, checked_mapping
from crossbar.devices.mappings.pair import PAIR

#: Each entry is a `WeightMapping`, or a class or function that makes one.
MAPPINGS: dict[str, Any] = {"pair": PAIR.rule}
#: The table as it ships. Any other entry is a user's own.
SHIPPED_MAPPINGS = dict(MAPPINGS)


def is_mapping(value: object) -> bool:
    """Whether it is a weight mapping itself, and not a class or a function that makes one."""
    return hasattr(value, "conductances") and not isinstance(value, type)


def mapping_from(entry: Any) -> CheckedMapping:
    """The mapping that an entry of the table stands for, checked unless it is the shipped pair."""
    if entry is PAIR.rule:
        return PAIR
    return checked_mapping(entry() if callable(entry) and not is_mapping(entry) else entry)
