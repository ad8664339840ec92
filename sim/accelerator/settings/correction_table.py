"""The `crossbar.correction_table` section: how many digital corrections a tile has room for."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from crossbar import Settings
from crossbar.settings import Called


class CorrectionTable(Settings):
    """The capacity of each tile's table of digital corrections, which is fixed when it is built."""

    cells: Annotated[int, Called("cells in the table of corrections", "room for {} cells")] = Field(
        default=0, ge=0, le=2**24
    )
    """Number of cells that it can correct. A dead row takes one for each column."""
    columns: Annotated[
        int, Called("columns in the table of corrections", "room for {} columns")
    ] = Field(default=0, ge=0, le=2**16)
    """Number of dead or shorted columns whose weights it can hold, to compute them digitally."""

    @model_validator(mode="before")
    @classmethod
    def _is_a_section(cls, value: Any) -> Any:
        if not isinstance(value, dict | cls):
            raise ValueError(
                "takes a capacity, such as `{cells: 64, columns: 2}`. For no table, write "
                "`{cells: 0}`"
            )
        return value
