"""What each part and operation of a chip costs on a preset, looked up once for many prices."""

from functools import lru_cache
from typing import NamedTuple

from sim.accelerator import Accelerator
from sim.pipeline.logic import Logic
from sim.pipeline.presets import PRESETS, Analog
from sim.pipeline.settings import PipelineConfig, converter_bits


class UnitCosts(NamedTuple):
    """The figures of one preset, with the `config` of the design that is built on it."""

    config: PipelineConfig
    analog: Analog
    logic: Logic
    host_logic: Logic


def on_each_preset(config: PipelineConfig, chip: Accelerator) -> dict[str, UnitCosts]:
    """The figures for `chip`, by the preset's name. They leave out `spread_over_reads`."""
    # That changes at each checkpoint of a life, and no figure depends on it.
    design = config.model_copy(update={"spread_over_reads": 1.0})
    # Equal configs may differ in which defaults they name, and those are not scaled.
    named = frozenset(design.model_fields_set)
    devices = chip.tiles[0].devices_per_cell
    return _on_each_preset(design, named, (*converter_bits(chip.hardware), devices))


@lru_cache(maxsize=64)
def _on_each_preset(
    config: PipelineConfig, named: frozenset[str], sizes: tuple[int | None, int | None, int]
) -> dict[str, UnitCosts]:
    configs = {name: config.on_preset(name) for name in PRESETS}
    return {
        name: UnitCosts(there, there.fitted(*sizes), there.logic(), there.host_logic())
        for name, there in configs.items()
    }
