"""`network`: a model's accuracy on faulty chips, with and without protection."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from crossbar import SettingError, Settings
from sim.accelerator import Accelerator
from sim.campaign.statistics import UNKNOWN, Moments, clustered_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.errors import blame
from sim.experiments.chips import OnChips, replaced_a_column
from sim.experiments.network_model import (
    DIGITS,
    DataConfig,
    Workload,
    load_workload,
    resolved_model,
)
from sim.files.source import config_folder
from sim.report.content import Row, Story
from sim.report.sweep_view import Result

STAGES = ("healthy", "faulty", "corrected", "repaired")
_BATCH = 1024


class NetworkBudget(Settings):
    """How much to run at each point."""

    chips: int = Field(default=100, ge=1, le=10**9)
    """Number of chips, each of which holds the whole model."""


class Network(OnChips):
    """A model's accuracy on chips. Here a read of `calibration` or `repair` is one sample."""

    experiment: Literal["network"]
    """Which experiment to run."""
    model: str = Field(default=DIGITS, pattern=r"^(digits|.+:\w+)$")
    """`digits`, trained on the spot, or `module:function`: code that is run and returns a model."""
    data: DataConfig | None = None
    """The data for a model of your own."""
    layers: tuple[str, ...] | None = None
    """Names or patterns of the layers to put on chips. Left out: all."""
    exclude: tuple[str, ...] = ()
    """Names or patterns of the layers to keep digital."""
    budget: NetworkBudget = NetworkBudget()
    """How much to run."""

    unit_name: ClassVar[str | None] = "chips"
    budget_keys: ClassVar[set[str]] = {"chips"}
    _workload: Workload | None = PrivateAttr(None)

    @field_validator("model")
    @classmethod
    def _beside_the_config(cls, name: str, info: ValidationInfo) -> str:
        return resolved_model(name, config_folder(info))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model == DIGITS:
            self.refuse_unused("for `digits`, which brings its own", "data")
        elif self.data is None:
            raise SettingError("model", "needs a `data` section")
        if any(section.changed("map", "cells") for section in self.faults):
            raise SettingError("faults", "on a network, faults go by `rate` or by `count`")
        return self

    @property
    def units(self) -> int:
        return self.budget.chips

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        return 1, 4 if self.model == DIGITS else 1

    def workload(self) -> Workload:
        if self._workload is None:
            self._workload = load_workload(self.model, self.data)
        return self._workload

    def check(self) -> None:
        workload = self.workload()
        from sim import nn

        with blame("model"):
            try:
                classes = _scores(workload.model(), workload.inputs[:2]).shape[1]
            except Exception as error:  # The user's own code can raise anything.
                raise ValueError(f"fails on the test inputs: {error}") from error
        if workload.labels.max() >= classes:
            raise SettingError("data", f"labels count from 0, and the model has {classes} outputs")
        with (
            blame("layers" if self.layers else "exclude"),
            warnings.catch_warnings(action="ignore"),
        ):
            bare = nn.convert(
                workload.model(), code="none", layers=self.layers, exclude=self.exclude
            )
            chips = _chips(bare)
        for shape in {chip.shape for chip in chips}:
            self.check_chip(shape)

    def input_files(self) -> dict[str, str]:
        return super().input_files() | self.workload().files

    def identity(self) -> dict[str, Any]:
        data = self.data and self.data.model_dump(exclude={"file"})
        return super().identity() | {"model": self.workload().digest, "data": data}

    def run_chunk(self, start: int, stop: int) -> Tally:
        tally = Tally()
        with _inference():
            for index in range(start, stop):
                self._run_chip(index, tally)
        return tally

    def _run_chip(self, index: int, tally: Tally) -> None:
        from sim import nn

        workload, (seed, rng) = self.workload(), self.chip_seeds(index)
        original = workload.model()
        shared: Row = {"seed": seed, "layers": self.layers, "exclude": self.exclude}
        model = nn.convert(
            original, code=self.code, decoder=self.decoder, crossbar=self.crossbar, **shared
        )
        bare = nn.convert(original, code="none", crossbar=self.crossbar, **shared)

        def right_answers(model: Any) -> int:
            return int((_scores(model, workload.inputs).argmax(axis=1) == workload.labels).sum())

        def traffic(reads: int) -> dict[str, Any]:
            samples = workload.calibration[rng.integers(len(workload.calibration), size=reads)]
            return {"batches": _batches(original, samples), "reads": max(reads, 16_384)}

        sample = traffic(self.calibration.reads)
        for copy in (model, bare):
            nn.calibrate(copy, **sample, baseline=self.calibration.baseline)
        best, right = right_answers(original), {"healthy": right_answers(model)}
        tally.add("faults", sum(map(len, nn.inject(model, self.faults).values())))
        chips = _chips(model)
        for chip, twin in zip(chips, _chips(bare), strict=True):
            self.mirror_faults(chip, twin)
        right["faulty"] = right_answers(bare)
        right["corrected"] = right_answers(model)
        if self.repair:
            for _ in range(self.repair.rounds):
                found = nn.diagnose(model, **traffic(self.repair.reads))
                repairs = nn.repair(model, found, self.repair.method)
                done = [repair for layer in repairs.values() for repair in layer]
                self.count_repairs(tally, done)
                if not replaced_a_column(done):
                    break
            right["repaired"] = right_answers(model)

        for stage, count in right.items():
            tally.add_unit(stage, count, len(workload.labels))
            won_back = Moments.of_unit(count - right["faulty"], best - right["faulty"])
            tally.add(f"won_back_{stage}", won_back._replace(units=1.0))
        widths = [chip.shape[1] for chip in chips]
        tally.facts = {
            "float_accuracy": best / len(workload.labels),
            "test_samples": len(workload.labels),
            "extra_columns": float(
                np.average([chip.extra_columns for chip in chips], weights=widths)
            ),
            "left_digital": ", ".join(r["layer"] for r in nn.report(model) if not r["analog"]),
        }

    def row(self, tally: Tally) -> Row:
        row: Row = {}
        for stage in filter(tally.sums.__contains__, STAGES):
            row[f"{stage}_right"] = int(tally.moments(stage).x)
            row |= clustered_rate(tally.moments(stage)).columns(f"{stage}_accuracy")
        for stage in filter(tally.sums.__contains__, ("corrected", "repaired")):
            moments = tally.moments(f"won_back_{stage}")
            share = mean_ratio(moments) if moments.y > 0 else UNKNOWN
            row |= share.columns(f"{stage}_won_back")
        row["faults_per_chip"] = float(tally.sums["faults"]) / tally.moments("healthy").units
        return row | self.repair_columns(tally) | tally.facts

    @classmethod
    def headline(cls, results: Sequence[Result[Self]]) -> list[str]:
        columns = [f"{stage}_accuracy" for stage in STAGES]
        return [name for name in columns if any(name in result.row for result in results)]

    @classmethod
    def story(cls, results: Sequence[Result[Self]]) -> Story:
        from sim.experiments.stories.network import tell

        return tell(results)


@contextmanager
def _inference() -> Iterator[None]:
    """One thread, since their number can change a rounding. The report lists digital layers."""
    import torch

    from sim.nn import DigitalLayerWarning

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with warnings.catch_warnings(action="ignore", category=DigitalLayerWarning):
            yield
    finally:
        torch.set_num_threads(threads)


def _chips(model: Any) -> list[Accelerator]:
    from sim import nn

    return [chip for layer in nn.analog_layers(model).values() for chip in layer.chips]


def _batches(model: Any, samples: NDArray[Any]) -> list[Any]:
    import torch

    tensor = torch.tensor(samples)
    if tensor.is_floating_point():
        tensor = tensor.to(next(model.parameters()).dtype)
    return list(tensor.split(_BATCH))


def _scores(model: Any, samples: NDArray[Any]) -> NDArray[Any]:
    import torch

    with torch.no_grad():
        outputs = [model(batch) for batch in _batches(model, samples)]
    scores = torch.cat([getattr(output, "logits", output) for output in outputs])
    if scores.dim() != 2:
        raise ValueError(f"it must give samples × classes, not shape {tuple(scores.shape)}")
    return scores.double().numpy()
