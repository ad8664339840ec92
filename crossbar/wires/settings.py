"""The resistance of an array's wires, and what is done about it.

A cell's devices take neighbouring physical columns: in a pair, G⁺ of output j is column 2j, and G⁻
is 2j + 1. Each row is driven from the left, through the driver and one segment. Each column is
sensed at the bottom, at 0 V, through one segment after the last row and the sense resistance.
"""

from typing import Literal, Self

from pydantic import Field, model_validator

from crossbar.jit import Floats
from crossbar.settings import SettingError, Settings

_MOST_OHM = 1e6


class WiresConfig(Settings):
    """The resistance of the wires, which is solved for exactly."""

    row_ohm: float = Field(default=0.0, ge=0, le=_MOST_OHM)
    """Ω of a row wire from one device to the next. A pair takes two such segments."""
    column_ohm: float = Field(default=0.0, ge=0, le=_MOST_OHM)
    """Ω of a column wire from one row to the next."""
    driver_ohm: float = Field(default=0.0, ge=0, le=_MOST_OHM)
    """Ω of each row's driver."""
    sense_ohm: float = Field(default=0.0, ge=0, le=_MOST_OHM)
    """Ω between each column and its sense amplifier."""
    access_ohm: float = Field(default=0.0, ge=0, le=_MOST_OHM)
    """Ω in series with every device, such as that of its transistor."""
    compensation: Literal["none", "gain", "program"] = "none"
    """Nothing, a gain for each column, or conductances that are programmed against the wires."""

    @model_validator(mode="after")
    def _compensates_for_something(self) -> Self:
        if self.compensation != "none" and not self.resist:
            raise SettingError("compensation", "does nothing when every resistance is 0")
        return self

    @property
    def resist(self) -> bool:
        """Whether any resistance is above 0."""
        return bool(self.changed("row_ohm", "column_ohm", "driver_ohm", "sense_ohm", "access_ohm"))


def side_by_side(conductances: Floats) -> Floats:
    """A cell's devices × rows × columns → rows × physical columns."""
    return conductances.transpose(1, 2, 0).reshape(conductances.shape[1], -1)


def by_device(grid: Floats, devices: int) -> Floats:
    """The reverse of `side_by_side`, for cells of so many `devices`."""
    return grid.reshape(len(grid), grid.shape[1] // devices, devices).transpose(2, 0, 1)
