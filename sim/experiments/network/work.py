"""Put a model on chips, and measure it at each stage of their lives."""

import glob
from collections.abc import Callable
from typing import Any

import numpy as np

from sim.accelerator import Accelerator
from sim.accelerator.advice import CLIPPING
from sim.campaign.statistics import Moments
from sim.campaign.tally import Tally
from sim.errors import advise, gathered_advice
from sim.experiments.chips.settings import copy_faults, replaced_a_column
from sim.experiments.network import metrics
from sim.experiments.network.bench import Bench, inference
from sim.experiments.network.settings import NetworkSettings
from sim.experiments.network.survey import layer_points, plan
from sim.report.content import Row

# Trying each layer alone may take as long as this many passes over the test set.
_PASSES_FOR_LAYERS = 2


def run_chunk(point: NetworkSettings, start: int, stop: int) -> Tally:
    tally = Tally()
    with inference():
        trial = _Trial(Bench(point))
        for index in range(start, stop):
            tally.merge(trial.run_chip(index))
    return tally


class _Trial:
    def __init__(self, bench: Bench) -> None:
        self.bench, self.point, self.tally = bench, bench.point, Tally()
        self.layers = layer_points(bench.point, bench.float_model)
        self.plan = plan(bench.point, self.layers)
        self.labels = bench.labels()
        self.best, self.out_of = self._score(bench.float_model)

    def run_chip(self, index: int) -> Tally:
        from sim import nn

        point, (seed, rng) = self.point, self.point.chip_seeds(index)
        self.tally, faults = Tally(), self.plan.faults(index)
        names = [name for name in self.layers for _ in point._survey.shapes[name]]
        born = {name: [s for s in own if s.born] for name, own in zip(names, faults, strict=True)}
        sample = self.bench.traffic(point.calibration.reads, rng) | point.calibration.keywords
        model = self._converted(seed, _protected, {})
        nn.calibrate(model, **sample)
        scores = {"healthy": self._measured("healthy", model)}
        if any(born.values()):
            del model  # A large one takes gigabytes.
            model = self._converted(seed, _protected, born)
            nn.calibrate(model, **sample)
        bare = self._converted(
            seed, lambda own: {"code": "none", "crossbar": own.plain_hardware}, {}
        )
        pairs = list(zip(self._chips(model), self._chips(bare), strict=True))
        for (_, chip), (_, twin) in pairs:
            copy_faults(chip.born_unplaced, chip, twin)
        nn.calibrate(bare, **sample)
        for ((own, chip), (_, twin)), sections in zip(pairs, faults, strict=True):
            chip.inject_faults([section for section in sections if not section.born])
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
        return self.plan.note(self.tally, index)

    def _converted(self, seed: int, sections: Callable[[NetworkSettings], Row], born: Row) -> Any:
        from sim import nn

        by_layer = {
            glob.escape(name): sections(own) | {"faults": born.get(name)}
            for name, own in self.layers.items()
        }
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
        self.point.count_costs(tally, chips, reads, max(self.point._survey.reads.values()))
        extra = [chip.extra_columns for chip in chips], [chip.shape[1] for chip in chips]
        best = self.best / self.out_of
        tally.facts = {
            f"float_{metrics.column_name(metric)}": metrics.shown(best, metric),
            "test_samples": len(self.bench.workload.inputs),
            "extra_columns": float(np.average(extra[0], weights=extra[1])),
            "left_digital": ", ".join(self.point._survey.left_digital),
            "analog_layers": list(self.layers),
        }


def _protected(own: NetworkSettings) -> Row:
    return {"code": own.code, "decoder": own.decoder, "crossbar": own.crossbar}


def _relative_error(outputs: Any, exact: Any, metric: str) -> float:
    """Squared. Logits count only by how they differ from each other."""
    if metrics.column_name(metric) != "score":
        outputs, exact = (
            each - each.mean(metrics.class_axis(each), True) for each in (outputs, exact)
        )
    return float((outputs - exact).norm() / exact.norm().clip(min=1e-30)) ** 2
