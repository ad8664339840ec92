"""Run the `network` experiment: score a model on healthy, faulty and repaired chips."""

from functools import partial
from typing import Any

from sim.accelerator import Accelerator
from sim.accelerator.scoring import leaving_no_trace
from sim.campaign.tally import Tally
from sim.errors import advise, gathered_advice
from sim.experiments.chips.life import extra_columns
from sim.experiments.chips.setup_story import ANALOG_LAYERS, DIGITAL_LAYERS
from sim.experiments.network import metrics, training
from sim.experiments.network.census import LayerCensus, tally_censuses
from sim.experiments.network.layer_table import PREFIXES, size_ranges
from sim.experiments.network.life import ModelLife
from sim.experiments.network.model_workload import ModelWorkload
from sim.experiments.network.settings import NetworkSettings
from sim.progress import in_turn, stages


def check(point: NetworkSettings) -> None:
    """Refuse a point whose model, data, metric or chips cannot work."""
    ModelWorkload(point).check()


def run_chunk(point: NetworkSettings, start: int, stop: int) -> Tally:
    """Test the model on the chips from `start` up to `stop`, and return their merged tally."""
    tally = Tally()
    workload = ModelWorkload(point)
    with workload.running():
        next_stage = stages(bool(point.training), stop - start)
        trial = _Trial(workload)
        next_stage()
        for index in in_turn(range(start, stop)):
            tally.merge(trial.run_chip(index))
    return tally


class _Trial:
    """Tests a model on healthy, faulty, protected and repaired chips, and tallies its metric."""

    def __init__(self, workload: ModelWorkload) -> None:
        self.workload = workload
        self.bench = workload.bench
        self.point = workload.point
        self.layers = workload.layer_specs
        self.tally = Tally()
        self.labels = self.bench.labels()
        self.float_score, self.out_of = self._score(self.bench.float_model)
        self.training_facts = training.facts(self.bench, workload.deployed_model)

    def run_chip(self, index: int) -> Tally:
        from sim.nn import pricing

        self.tally = Tally()
        repair = self.point.repair
        life = self.workload.life(index)
        # A large model takes gigabytes, so the flawless ones are gone before the others are made.
        testing = 5 if size_ranges(life.specs) else 1  # Forcing transients takes many passes.
        next_stage = stages(3, 3, testing, 4 if repair else 0, testing)
        reference = self.float_score if self.point.metric == "accuracy" else None
        if (
            self.point.training and reference is None
        ):  # What training costs a healthy chip counts too.
            reference = self._score(life.flawless_twin())[0]
        is_born_faulty = any(spec.born_faults for spec in life.specs)
        census_of = partial(LayerCensus, self.bench, life)
        if is_born_faulty:
            flawless = life.flawless_twin()
            bare = census_of(flawless, None)
            self._note_error("healthy_bare", life, flawless)
            del flawless
        healthy = life.flawless() if is_born_faulty else life.protected
        scores = {"healthy": self._measured("healthy", healthy)}
        if is_born_faulty:
            census = census_of(healthy, bare.unit)
        del healthy
        next_stage()
        life.add_twin()
        if not is_born_faulty:
            bare = census_of(life.twin, None)
            self._note_error("healthy_bare", life, life.twin)
            census = census_of(life.protected, bare.unit)
        life.inject_faults()
        next_stage()
        with gathered_advice() as advice:
            scores["faulty"] = self._measured("faulty", life.twin)
            bare.take(life.twin)
            self._note_error("unprotected", life, life.twin)
            life.twin = None
            next_stage()
            if repair:
                scores["corrected"] = self._score(life.protected)[0]
                life.repair()
            next_stage()
            last = "repaired" if repair else "corrected"
            with pricing.recording(life.protected) as recorders:
                scores[last] = self._score(life.protected)[0]
            price = pricing.price_of_model(life.protected, recorders, self.point.pipeline)
            self._note_layers(last, life.protected)
            census.take(life.protected)
            self._note_error(last, life, life.protected, self.workload.deployed_model)
        for message in advice - self.workload.expected_warnings:
            advise(message)
        life.count_costs(self.tally, price)
        self._record(
            scores,
            scores["healthy"] if reference is None else reference,
            life.chips(life.protected),
        )
        tally_censuses(self.tally, census, bare, seconds=1e-9 * price.period_ns)
        for taken, prefix in zip((census, bare), PREFIXES, strict=True):
            taken.by_layer.add_to(self.tally, prefix)
        return self.workload.sampler.labelled(self.tally, index)

    def _score(self, model: Any) -> tuple[float, float]:
        return metrics.score(self.point.metric, self.bench.outputs(model), self.labels)

    def _measured(self, stage: str, model: Any) -> float:
        amount, _ = self._score(model)
        self._note_layers(stage, model)
        return amount

    def _note_error(self, stage: str, life: ModelLife, model: Any, in_floats: Any = None) -> None:
        """Record how far a model's outputs lie from those `in_floats`, or of the original model."""
        import torch

        count = self.bench.samples_for_a_layer
        reference = self.bench.float_model if in_floats is None else in_floats
        exact = torch.cat(list(self.bench.outputs(reference, count)))
        with leaving_no_trace(life.chips(model)), gathered_advice():
            outputs = torch.cat(list(self.bench.outputs(model, count)))
        self.tally.add_unit(f"error_{stage}", _relative_error(outputs, exact, self.point.metric))

    def _note_layers(self, stage: str, model: Any) -> None:
        """Record how far the outputs move when each layer alone runs on its chips."""
        import torch

        from sim import nn

        count = self.bench.samples_for_a_layer
        in_floats = self.bench.float_model if stage == "faulty" else self.workload.deployed_model
        exact = torch.cat(list(self.bench.outputs(in_floats, count)))
        errors = []
        for name in self.layers:
            with nn.digital(model, but=name):
                outputs = torch.cat(list(self.bench.outputs(model, count)))
            errors.append(_relative_error(outputs, exact, self.point.metric))
        self.tally.add(f"layer_errors_{stage}", errors)

    def _record(self, scores: dict[str, float], reference: float, chips: list[Accelerator]) -> None:
        """Tally one chip's score at each stage, and how much of the faults' harm that stage undoes.

        `scores` is keyed by stage, such as "faulty" or "repaired". The harm is the fault-free score
        `reference` minus the score of the unprotected, faulty chip.
        """
        tally = self.tally
        metric = self.point.metric
        for stage, amount in scores.items():
            tally.add_unit(stage, amount, self.out_of)
            tally.add_share(
                f"won_back_{stage}", amount - scores["faulty"], reference - scores["faulty"]
            )
        tally.add("faults", sum(len(chip.injected) for chip in chips))
        best = self.float_score / self.out_of
        tally.facts = {
            f"float_{metrics.column_name(metric)}": metrics.from_mean(best, metric),
            "test_samples": len(self.bench.loaded.inputs),
            "extra_columns": extra_columns(chips),
            "left_digital": ", ".join(self.point._survey.left_digital),
            DIGITAL_LAYERS: self.point._survey.left_digital,
            ANALOG_LAYERS: list(self.layers),
            **self.training_facts,
        }


def _relative_error(outputs: Any, exact: Any, metric: str) -> float:
    """The squared error of the outputs, as a share of the exact outputs' squared norm."""
    outputs, exact = (metrics.centred(tensor, metric) for tensor in (outputs, exact))
    return float((outputs - exact).norm() / exact.norm().clip(min=1e-30)) ** 2
