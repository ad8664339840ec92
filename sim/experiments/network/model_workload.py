"""A neural network as an experiment's workload: it is fine-tuned if asked, and put on chips."""

from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, ClassVar

from crossbar import SettingError
from sim.accelerator.advice import CLIPPING
from sim.accelerator.settings.spec import ChipSpec
from sim.errors import blame
from sim.experiments.chips.sampling import WeightArray
from sim.experiments.chips.workload import Workload
from sim.experiments.network import training
from sim.experiments.network.bench import Bench, inference
from sim.experiments.network.life import ModelLife
from sim.experiments.network.model_settings import ModelSettings
from sim.experiments.network.survey import checked_survey
from sim.files.source import file_sources


class ModelWorkload(Workload):
    """A PyTorch model and its data, as the workload of an experiment's chips.

    Each chosen layer is one weight array, or one per group in a grouped convolution.
    """

    point: ModelSettings
    # Behind a faulty layer, the inputs outgrow any calibrated range.
    expected_warnings: ClassVar[frozenset[str]] = frozenset({CLIPPING})

    def __init__(self, point: ModelSettings) -> None:
        super().__init__(point)
        self.bench = Bench(point)

    def check(self) -> None:
        """Check that the model, its data and its chips can work, and raise an error if not.

        Also store the shapes of the model's layers in the point, so that workers receive them.
        """
        point = self.point
        survey = point._survey = checked_survey(self.bench)
        self.sampler.check()
        checked = set()
        for name, spec in self.layer_specs.items():
            shapes = survey.shapes[name]
            if point.is_stratified and spec.born_faults and len(shapes) > 1:
                problem = f"cannot stratify born faults in the groups of {name!r}"
                raise SettingError("sampling", problem)
            if point.by_layer and any(s.changed("map", "cells") for s in spec.faults):
                raise SettingError("by_layer", "on a network, faults go by `rate` or by `count`")
            if _files(spec) - _files(point.spec):
                raise SettingError("by_layer", "cannot name a file: give it in the section itself")
            if (case := (spec, shapes[0], survey.reads[name])) not in checked:
                checked.add(case)
                try:
                    point.check_chip(*case)
                except SettingError as error:
                    raise SettingError(error.key, f"in layer {name!r}, {error.problem}") from error

    def arrays(self) -> list[WeightArray]:
        return [
            WeightArray(spec, shape)
            for name, spec in self.layer_specs.items()
            for shape in self.point._survey.shapes[name]
        ]

    def life(self, index: int) -> ModelLife:
        return ModelLife(self.bench, index, self.sampler.specs(index), self.deployed_model)

    def running(self) -> AbstractContextManager[None]:
        return inference()

    @cached_property
    def layer_specs(self) -> dict[str, ChipSpec]:
        """The spec of each layer that runs on chips, with the changes of `by_layer`."""
        from sim.nn.conversion import layer_names, opened_copy
        from sim.nn.sections import specs_by_name

        point = self.point
        names = layer_names(opened_copy(self.bench.float_model)) if point.by_layer else []
        with blame("by_layer"):
            return specs_by_name(names, point._survey.shapes, point.spec, point.by_layer)

    @cached_property
    def deployed_model(self) -> Any:
        """The model that the protected chips hold: the float model, after any training."""
        return training.model_for_chips(self.bench, self.layer_specs)


def _files(spec: ChipSpec) -> set[str | None]:
    return {source.file for source in file_sources(tuple(vars(spec).values()))}
