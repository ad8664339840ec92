"""Hardware-aware training of a point's model, which experiments compare as a protection.

It is knowledge distillation: on random chips, the model learns to give the outputs of its
floating-point self, the teacher. That needs no labels, so it cannot gain by learning the task
better. It sees only the calibration samples.
"""

import copy
import glob
import math
from typing import Any

import numpy as np

from sim.accelerator.settings.spec import ChipSpec
from sim.errors import InputError
from sim.experiments.network import metrics
from sim.experiments.network.bench import Bench
from sim.experiments.network.model_settings import TrainingConfig
from sim.experiments.network.workload import PRETRAINED
from sim.progress import in_turn

_USUAL_RATE = 1e-3
_RATE_IF_PRETRAINED = 5e-5
# A worker keeps the models that it has trained, as long as they have few weights in all.
_latest: dict[Any, Any] = {}
_MOST_WEIGHTS_KEPT = 10**7
# Training does not model these settings, so points that differ only in them share a model.
_NOT_IN_TRAINING = {"correction_table": None, "parity_read_back": None}


def model_for_chips(bench: Bench, specs: dict[str, ChipSpec]) -> Any:
    """The model that the protected chips hold: the float one, trained if the point asks for it."""
    point = bench.point
    if not point.training:
        return bench.float_model
    hardware = tuple(
        (name, spec.crossbar.model_copy(update=_NOT_IN_TRAINING), spec.faults)
        for name, spec in specs.items()
    )
    key = bench.loaded.digest, point.training, hardware, point.seed, point.metric, point.output
    if key not in _latest:
        kept = sum(weights.numel() for model in _latest.values() for weights in model.parameters())
        if kept > _MOST_WEIGHTS_KEPT:
            _latest.clear()
        _latest[key] = _trained(bench, specs, point.training)
    return _latest[key]


def facts(bench: Bench, trained: Any) -> dict[str, float]:
    """Return the fine-tuned model's floating-point metric and the multiply-adds of training.

    The dict is empty if the point has no training.
    """
    point = bench.point
    survey = bench.point._survey
    if not point.training:
        return {}
    total, count = metrics.score(point.metric, bench.outputs(trained), bench.labels())
    per_sample = sum(
        survey.reads[name] * sum(map(math.prod, shapes)) for name, shapes in survey.shapes.items()
    )
    samples = point.training.steps * _batch_size(bench, point.training)
    return {
        f"trained_float_{metrics.column_name(point.metric)}": metrics.from_mean(
            total / count, point.metric
        ),
        # In the layers on chips: a forward pass, two backward products, and the teacher's pass.
        "training_multiply_adds": 4.0 * per_sample * samples,
    }


def _batch_size(bench: Bench, config: TrainingConfig) -> int:
    return min(config.batch or min(64, bench.batch_size), len(bench.loaded.calibration))


def _trained(bench: Bench, specs: dict[str, ChipSpec], config: TrainingConfig) -> Any:
    import torch

    from sim import nn

    model = copy.deepcopy(bench.float_model)
    rng = np.random.default_rng(bench.point.seed)
    by_layer = {
        glob.escape(name): {
            "crossbar": spec.crossbar,
            "faults": _faults_in_training(spec) if config.faults else (),
        }
        for name, spec in specs.items()
    }
    usual = _RATE_IF_PRETRAINED if bench.point.model == PRETRAINED else _USUAL_RATE
    optimiser = torch.optim.Adam(model.requires_grad_().parameters(), config.learning_rate or usual)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, config.steps)
    size = _batch_size(bench, config)
    pool = len(bench.loaded.calibration)
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.manual_seed(int(rng.integers(2**63)))
        with nn.training(model, clip=config.clip, layers=list(by_layer), by_layer=by_layer):
            for _ in in_turn(range(config.steps)):
                optimiser.zero_grad()
                _loss(bench, model, rng.choice(pool, size, replace=False)).backward()
                # A short gives a huge gradient.
                torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
                optimiser.step()
                schedule.step()
    optimiser.zero_grad()
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise InputError("training: the weights are no longer finite. Lower `learning_rate`")
    return model


def _faults_in_training(spec: ChipSpec) -> list[Any]:
    """Return the spec's faults, each marked explicitly as a manufacturing defect (`born`) or not.

    Left unset, `born` would take another default in `sim.nn` than in a config.
    """
    return [
        section
        if section.kind == "transient"
        else section.model_copy(update={"born": section.born})
        for section in spec.faults
    ]


def _loss(bench: Bench, model: Any, chosen: Any) -> Any:
    """The distillation loss on the `chosen` calibration samples."""
    import torch

    samples, mask = bench.calibration_samples(chosen)
    batch = bench.batch(samples, mask)
    with torch.no_grad():
        teacher = bench.output(bench.float_model, batch)
    outputs = bench.output(model, batch)
    if mask is not None and outputs.dim() == 3 and outputs.shape[:2] == mask.shape:
        teacher = teacher[torch.from_numpy(mask)]
        outputs = outputs[torch.from_numpy(mask)]
    if bench.point.metric not in metrics.OF_CLASSES:
        return (outputs - teacher).square().mean() / teacher.square().mean().clamp(min=1e-30)
    axis = metrics.class_axis(outputs)
    return -(teacher.softmax(axis) * outputs.log_softmax(axis)).sum(axis).mean()
