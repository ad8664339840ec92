"""The weight mappings, by their names in `crossbar.mapping`."""

from typing import Any

from crossbar.devices.mapping import CheckedMapping, checked_mapping
from crossbar.devices.mappings.double_pair import DOUBLE_PAIR
from crossbar.devices.mappings.offset import OFFSET, OFFSET_COLUMN
from crossbar.devices.mappings.pair import PAIR
from crossbar.devices.mappings.two_sided import TWO_SIDED

_SHIPPED = (PAIR, TWO_SIDED, DOUBLE_PAIR, OFFSET, OFFSET_COLUMN)

#: Each entry is a `WeightMapping`, or a class or function that makes one.
MAPPINGS: dict[str, Any] = {mapping.shipped_as: mapping.rule for mapping in _SHIPPED}
#: The table as it ships. Any other entry is a user's own.
SHIPPED_MAPPINGS = dict(MAPPINGS)


def is_mapping(value: object) -> bool:
    """Whether it is a weight mapping itself, and not a class or a function that makes one."""
    return hasattr(value, "conductances") and not isinstance(value, type)


def mapping_from(entry: Any) -> CheckedMapping:
    """The mapping that an entry of the table stands for, checked unless it is a shipped one."""
    for mapping in _SHIPPED:
        if entry is mapping.rule:
            return mapping
    return checked_mapping(entry() if callable(entry) and not is_mapping(entry) else entry)
