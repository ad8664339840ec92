"""The stages of the chips that hold a model: converting, calibrating and diagnosing it."""

import glob
from collections.abc import Sequence
from typing import Any

from sim.accelerator import Accelerator, Diagnosis
from sim.accelerator.diagnosis import Reference
from sim.accelerator.settings.spec import ChipSpec
from sim.experiments.chips.life import ChipLife
from sim.experiments.network.bench import Bench
from sim.progress import listening


class ModelLife(ChipLife[Any]):
    """The stages of a neural network on simulated chips, from programming to repair.

    Each layer has one chip, or one per group in a grouped convolution. The inputs are data samples.
    """

    def __init__(self, bench: Bench, index: int, specs: Sequence[ChipSpec], model: Any) -> None:
        """Set up simulated chip number `index`, to hold the floating-point `model`."""
        self.bench = bench
        self._shapes = bench.point._survey.shapes
        self._model = model
        columns = [shape[1] for groups in self._shapes.values() for shape in groups]
        super().__init__(
            bench.point, index, list(map(bench.point.as_built, specs, columns, strict=True))
        )

    def program(self, specs: Sequence[ChipSpec]) -> Any:
        return self._converted(self._model, specs)

    def program_bare(self, specs: Sequence[ChipSpec]) -> Any:
        return self._converted(self.bench.float_model, specs)

    def _converted(self, model: Any, specs: Sequence[ChipSpec]) -> Any:
        from sim import nn

        names = [glob.escape(name) for name, groups in self._shapes.items() for _ in groups]
        by_layer = {name: vars(spec) for name, spec in zip(names, specs, strict=True)}
        with listening(None):  # The calibration that follows is the longer part of its stage.
            return nn.convert(
                model, layers=names, by_layer=by_layer, seed=self.seed, progress=False
            )

    def chips(self, holder: Any) -> list[Accelerator]:
        return [chip for name in self._shapes for chip in holder.get_submodule(name).chips]

    def traffic(self, count: int) -> dict[str, Any]:
        return self.bench.traffic(count, self.rng)

    def second_sample(self) -> Any:
        return self._sample

    def calibrate(self, holder: Any, traffic: dict[str, Any]) -> None:
        from sim import nn

        nn.calibrate(holder, **traffic, **self.point.calibration.keywords)

    def diagnose(self, traffic: Any, reference: Reference) -> list[tuple[Accelerator, Diagnosis]]:
        from sim import nn

        return [
            pair
            for name, diagnoses in nn.diagnose(
                self.protected, **traffic, reference=reference
            ).items()
            for pair in zip(self.protected.get_submodule(name).chips, diagnoses, strict=True)
        ]
