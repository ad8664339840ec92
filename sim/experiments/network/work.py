"""Put a model on chips, and measure it at each stage of their lives."""

import glob
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sim.accelerator import Accelerator
from sim.accelerator.advice import CLIPPING
from sim.campaign.statistics import UNKNOWN, Estimate, Moments, clustered_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.errors import advise, gathered_advice
from sim.experiments.chips import copy_faults, replaced_a_column
from sim.experiments.network import metrics
from sim.experiments.network.bench import Bench, inference
from sim.experiments.network.settings import NetworkSettings
from sim.experiments.network.survey import layer_points
from sim.report.content import Row

STAGES = ("healthy", "faulty", "corrected", "repaired")
# Trying each layer alone may take as long as this many passes over the test set.
_PASSES_FOR_LAYERS = 2


def run_chunk(point: NetworkSettings, start: int, stop: int) -> Tally:
    tally = Tally()
    with inference():
        trial = _Trial(Bench(point), tally)
        for index in range(start, stop):
            trial.run_chip(index)
    return tally


class _Trial:
    def __init__(self, bench: Bench, tally: Tally) -> None:
        self.bench, self.point, self.tally = bench, bench.point, tally
        self.layers = layer_points(bench.point, bench.float_model)
        self.labels = bench.labels()
        self.best, self.out_of = self._score(bench.float_model)

    def run_chip(self, index: int) -> None:
        from sim import nn

        point, (seed, rng) = self.point, self.point.chip_seeds(index)
        sample = self.bench.traffic(point.calibration.reads, rng) | point.calibration.keywords
        model = self._converted(seed, lambda own: _protected(own, born=False))
        nn.calibrate(model, **sample)
        scores = {"healthy": self._measured("healthy", model)}
        if any(own.born_faults for own in self.layers.values()):
            del model  # A large one takes gigabytes.
            model = self._converted(seed, lambda own: _protected(own, born=True))
            nn.calibrate(model, **sample)
        bare = self._converted(seed, lambda own: {"code": "none", "crossbar": own.plain_hardware})
        pairs = list(zip(self._chips(model), self._chips(bare), strict=True))
        for (_, chip), (_, twin) in pairs:
            copy_faults(chip.born_unplaced, chip, twin)
        nn.calibrate(bare, **sample)
        for (own, chip), (_, twin) in pairs:
            chip.inject_faults(own.later_faults)
            own.mirror_faults(chip, twin)
        with gathered_advice() as advice:
            scores["faulty"] = self._measured("faulty", bare)
            del bare, pairs
            scores["corrected"] = self._measured("corrected", model, by_layer=not point.repair)
            diagnosis_reads = self._mend(model, rng, sample)
            if point.repair:
                scores["repaired"] = self._measured("repaired", model)
        # Behind a faulty layer the inputs outgrow any calibration, and no setting mends that.
        for message in advice - {CLIPPING}:
            advise(message)
        self._record(scores, [chip for _, chip in self._chips(model)], diagnosis_reads)

    def _converted(self, seed: int, sections: Callable[[NetworkSettings], Row]) -> Any:
        from sim import nn

        by_layer = {glob.escape(name): sections(own) for name, own in self.layers.items()}
        return nn.convert(
            self.bench.float_model,
            layers=list(by_layer),
            by_layer=by_layer,
            seed=seed,
            progress=False,
        )

    def _chips(self, model: Any) -> list[tuple[NetworkSettings, Accelerator]]:
        """Each with the settings of its layer."""
        layers = self.layers.items()
        return [(own, chip) for name, own in layers for chip in model.get_submodule(name).chips]

    def _score(self, model: Any) -> tuple[float, float]:
        return metrics.score(self.point.metric, self.bench.outputs(model), self.labels)

    def _measured(self, stage: str, model: Any, *, by_layer: bool = True) -> float:
        """Its score. Also notes how far the outputs move when each layer alone is on its chips."""
        import torch

        from sim import nn

        amount, _ = self._score(model)
        if by_layer:
            count = -(-_PASSES_FOR_LAYERS * len(self.bench.workload.inputs) // len(self.layers))
            exact, errors = torch.cat(list(self.bench.outputs(self.bench.float_model, count))), []
            for name in self.layers:
                with nn.digital(model, but=name):
                    outputs = torch.cat(list(self.bench.outputs(model, count)))
                errors.append(_relative_error(outputs, exact, self.point.metric))
            self.tally.add(f"layer_errors_{stage}", errors)
        return amount

    def _mend(self, model: Any, rng: np.random.Generator, sample: Row) -> int:
        """Returns the reads that diagnosis took."""
        from sim import nn

        repair, rounds = self.point.repair, 0
        if repair is None:
            return 0
        while rounds < repair.rounds:
            rounds += 1
            traffic = self.bench.traffic(repair.reads, rng)
            found = nn.diagnose(model, **traffic, reference=repair.reference)
            done = [each for own in nn.repair(model, found, repair.method).values() for each in own]
            self.point.count_repairs(self.tally, done)
            if not replaced_a_column(done):
                break
        if any(own.recalibrates for own in self.layers.values()):
            nn.calibrate(model, **sample)
        return rounds * repair.reads

    def _record(self, scores: dict[str, float], chips: list[Accelerator], reads: int) -> None:
        tally, metric = self.tally, self.point.metric
        whole = self.best if metric == "accuracy" else scores["healthy"]
        for stage, amount in scores.items():
            tally.add_unit(stage, amount, self.out_of)
            won_back = Moments.of_unit(amount - scores["faulty"], whole - scores["faulty"])
            tally.add(f"won_back_{stage}", won_back._replace(units=1.0))
        tally.add("faults", sum(len(chip.injected) for chip in chips))
        self.point.count_costs(tally, chips, reads)
        extra = [chip.extra_columns for chip in chips], [chip.shape[1] for chip in chips]
        best = self.best / self.out_of
        tally.facts = {
            f"float_{metrics.column_name(metric)}": _shown(best, metric),
            "test_samples": len(self.bench.workload.inputs),
            "extra_columns": float(np.average(extra[0], weights=extra[1])),
            "left_digital": ", ".join(self.point._survey[1]),
            "analog_layers": list(self.layers),
        }


def _protected(own: NetworkSettings, *, born: bool) -> Row:
    faults = own.born_faults if born else []
    return {"code": own.code, "decoder": own.decoder, "crossbar": own.crossbar, "faults": faults}


def _relative_error(outputs: Any, exact: Any, metric: str) -> float:
    """Squared. Logits count only by how they differ from each other."""
    if metrics.column_name(metric) != "score":
        outputs, exact = (each - each.mean(dim=-1, keepdim=True) for each in (outputs, exact))
    return float((outputs - exact).norm() / exact.norm().clip(min=1e-30)) ** 2


def _shown(mean: float, metric: str) -> float:
    return math.exp(min(mean, 700.0)) if metric == metrics.PERPLEXITY else mean


def row(point: NetworkSettings, tally: Tally) -> Row:
    row: Row = {}
    name = metrics.column_name(point.metric)
    for stage in filter(tally.sums.__contains__, STAGES):
        moments = tally.moments(stage)
        if point.metric in metrics.COUNTED:
            row[f"{stage}_right"], estimate = int(moments.x), clustered_rate(moments)
        else:
            ends = (None if e is None else _shown(e, point.metric) for e in mean_ratio(moments))
            estimate = Estimate(*ends)
        row |= estimate.columns(f"{stage}_{name}")
    for stage in filter(tally.sums.__contains__, ("corrected", "repaired")):
        moments = tally.moments(f"won_back_{stage}")
        # A loss is a fall in what is counted, and a rise in perplexity. The user's can be either.
        direction = {metrics.PERPLEXITY: -1, "score": np.sign(moments.y)}.get(name, 1)
        turned = moments._replace(x=moments.x * direction, y=moments.y * direction)
        row |= (mean_ratio(turned) if turned.y > 0 else UNKNOWN).columns(f"{stage}_won_back")
    row["faults_per_chip"] = float(tally.sums["faults"]) / tally.moments("healthy").units
    facts = {key: value for key, value in tally.facts.items() if key != "analog_layers"}
    row |= point.repair_columns(tally) | facts | point.cost_columns(tally)
    if by_layer := layer_errors(tally):
        row["layer_errors"] = by_layer
    return row


def layer_errors(tally: Tally) -> dict[str, dict[str, float]]:
    """For each layer and stage: the RMS change in the model's outputs, as a share of their size."""
    chips = tally.moments("healthy").units
    stages = [stage for stage in STAGES if f"layer_errors_{stage}" in tally.sums]
    return {
        name: {s: math.sqrt(tally.sums[f"layer_errors_{s}"][index] / chips) for s in stages}
        for index, name in enumerate(tally.facts.get("analog_layers", ()))
    }
