"""`sim.nn.training`, the context manager for hardware-aware training of a float model."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch
from torch import nn

from crossbar.periphery.adcs import Adc, build_adc
from ecc.arrays import whole_number
from sim.accelerator.settings.spec import ChipSpec, placing_stray_keywords
from sim.errors import advise, advising_once
from sim.nn.conversion import born_by_default, chosen_layers
from sim.nn.coverage import DigitalLayerWarning
from sim.nn.hardening.bypasses import Bypasses
from sim.nn.hardening.clipping import Clipping
from sim.nn.hardening.layers import NoisyLayer
from sim.nn.hardening.overlay import Overlay
from sim.nn.hardening.reads import has_random_reads
from sim.nn.hardening.refusals import REFUSING_METHODS
from sim.nn.hardening.steps import Steps
from sim.nn.hardening.weights import RandomChips
from sim.nn.layers.base import AnalogLayer
from sim.nn.layers.kinds import opened_view
from sim.nn.layers.projections import Opened
from sim.nn.names import about_layer
from sim.nn.sections import ByLayer


@placing_stray_keywords
@contextmanager
def training(
    model: nn.Module,
    *,
    crossbar: Any = None,
    faults: Any = None,
    clip: float | None = None,
    seed: int | None = None,
    first_step: int = 0,
    layers: Sequence[str] | str | None = None,
    exclude: Sequence[str] | str = (),
    by_layer: ByLayer | None = None,
) -> Iterator[nn.Module]:
    """A context for hardware-aware training: each call of the model runs on a new random chip.

    The layers are those that `convert` would put on chips, and the other keywords are as there.
    Gradients are those of the chip that was drawn, and go to the float weights. With `clip`, the
    weights that are being trained are kept within so many times their RMS.

    With no `seed`, the chips follow PyTorch's generator, as the read noise always does. With one,
    each call's chip follows from the call's number, which counts from `first_step`: to resume a
    run, pass the number of calls that it has made. Distributed ranks meet different chips.

    Autocast, `torch.compile`, transformers' `Trainer`, pruning and parametrisations work inside the
    block. So does a gradient checkpoint, if `backward` is called there too. A copy of the model
    that is made there has no noise, and neither has a layer that is added. `torch.func`,
    `torch.export` and `DataParallel` are refused. Products that bypass their layer get a
    `DigitalLayerWarning`, but only in the model's `forward` and in methods that name a `weight` or
    end in `_step`.

    >>> model, inputs = nn.Linear(8, 2), torch.ones(8)
    >>> with training(model, faults={"kind": "stuck_on", "rate": 0.2}, clip=2.0, seed=0):
    ...     torch.equal(model(inputs), model(inputs))
    False
    >>> torch.equal(model(inputs), model(inputs))
    True
    """
    _check_arguments(model, clip)
    seed = None if seed is None else whole_number(seed, "seed", 0)
    first_step = whole_number(first_step, "first_step", 0)
    if first_step and seed is None:
        raise ValueError(
            "first_step needs a `seed`. With none, a run goes on from PyTorch's generator"
        )

    views = {module: view for module in model.modules() if (view := opened_view(module))}
    modules = dict(_named_modules(model, views))
    usual = ChipSpec.of("none", None, crossbar, faults)
    chosen, specs = chosen_layers(modules, usual, layers, exclude, by_layer)
    reads_are_random = any(map(has_random_reads, specs.values()))
    steps = Steps(seed, first_step, reads_are_random=reads_are_random)
    noisy_layers = _noisy_layers(modules, specs, steps)
    bypasses = Bypasses(model, chosen, views)
    if not specs:
        warnings.warn("no layer meets the hardware", DigitalLayerWarning, stacklevel=4)

    clipping = Clipping(clip, model, noisy_layers.values())
    forwards = _forwards(noisy_layers, views)
    forwards[model] = bypasses.watching_first_calls(model, forwards.get(model, model.forward))
    with ExitStack() as undo:
        undo.callback(steps.end)
        for module in model.modules():
            attributes = _disabling_fused_paths(module)
            methods = bypasses.watched_methods(module)
            if not attributes and not methods and module not in forwards:
                continue
            overlay = Overlay(module, attributes | REFUSING_METHODS)
            undo.callback(overlay.remove)
            if module in forwards:
                parts = _named_modules(module, views)
                inside = [noisy_layers[part] for _, part in parts if part in noisy_layers]
                clip_inside = partial(clipping.apply, inside)
                methods["forward"] = steps.following(forwards[module], clip_inside)
            for name, method in methods.items():
                overlay.set_method(name, method)
        yield model
        clipping.apply(noisy_layers.values())
        bypasses.warn_of_new_layers()


def _disabling_fused_paths(module: nn.Module) -> dict[str, Any]:
    """The attributes that disable a transformer's fused kernels, which would bypass its layers."""
    if isinstance(module, nn.TransformerEncoderLayer):
        return {"activation_relu_or_gelu": 0}
    if isinstance(module, nn.TransformerEncoder):
        return {"use_nested_tensor": False}
    return {}


def _named_modules(
    model: nn.Module, views: Mapping[nn.Module, Opened]
) -> Iterator[tuple[str, nn.Module]]:
    """Yield (name, module) for the model's modules, under the names that `convert` would give.

    `views` maps each attention or recurrent layer to a proxy with one submodule per weight matrix.
    Those submodules are yielded too.
    """
    for name, module in model.named_modules(remove_duplicate=False):
        yield name, module
        if module in views:
            for part, projection in views[module].named_children():
                yield f"{name}.{part}" if name else part, projection


def _noisy_layers(
    modules: Mapping[str, nn.Module], specs: Mapping[str, ChipSpec], steps: Steps
) -> dict[nn.Module, NoisyLayer]:
    chips: dict[ChipSpec, RandomChips] = {}
    layers = {}
    with advising_once():
        for index, (name, given) in enumerate(specs.items()):
            spec = born_by_default(given)
            if spec not in chips:
                with about_layer(name):
                    _check_spec(spec)
                    chips[spec] = RandomChips(spec)
            module = modules[name]
            layers[module] = NoisyLayer(module, name, index, spec, chips[spec], steps)
    return layers


def _forwards(
    noisy_layers: Mapping[nn.Module, NoisyLayer], views: Mapping[nn.Module, Opened]
) -> dict[nn.Module, Callable[..., Any]]:
    """The replacement `forward` for each module that runs on the simulated hardware."""
    forwards = {
        module: torch.compiler.disable(layer.forward) for module, layer in noisy_layers.items()
    }
    for module, view in views.items():
        if any(part in forwards for part in (*view.children(), *module.children())):
            forwards[module] = view.forward
        for projection in view.children():
            if projection in forwards:  # It belongs to the view, so the model is not changed.
                vars(projection)["forward"] = forwards.pop(projection)
    return forwards


def _check_arguments(model: Any, clip: Any) -> None:
    if not isinstance(model, nn.Module):
        raise TypeError(f"training takes a torch.nn.Module, not {type(model).__name__}")
    if any(isinstance(module, AnalogLayer) for module in model.modules()):
        raise ValueError("this model is on chips: train the float model, and convert it afterwards")
    if any(map(Overlay.covers, model.modules())):
        raise ValueError(
            "this model is inside `training` already. For layers that differ, give `by_layer`"
        )
    if clip is not None and (isinstance(clip, bool) or not 1 < clip < float("inf")):
        raise ValueError(
            f"clip is in units of the weights' RMS, and must be above 1, such as 2.0, not {clip!r}"
        )


def _check_spec(spec: ChipSpec) -> None:
    if any(section.changed("map", "cells", "measured") for section in spec.faults):
        raise ValueError("faults are drawn anew in each step, so they go by `rate` or by `count`")
    hardware = spec.crossbar
    left_out = list(hardware.changed("input_slices", "copies"))
    if hardware.wires.resist and hardware.wires.compensation != "program":
        left_out.append("wires")
    for key in left_out:
        advise(f"Training does not model `crossbar.{key}`. The converted model will have them.")
    mapping = hardware.build_mapping()
    if mapping.has_offset_column:
        advise(
            "Training leaves out the offset column's own errors, noise and faults, so it meets "
            "smaller errors than the converted model will."
        )
    if hardware.adc_bits and mapping.digital_offset(hardware.build_device()):
        effect = (
            "`crossbar.adc_full_scale` may clip on the chip where it does not in training"
            if hardware.adc_full_scale
            else "it meets finer steps than the converted model will"
        )
        advise(f"Training leaves the mapping's offset out of the ADC's range, so {effect}.")
    if type(build_adc(hardware)) is not Adc:
        advise(
            "Training models only the ADC's rounding and clipping, and none of its other errors."
        )
    if spec.born_faults and hardware.programming != "plain":
        advise(
            f"Of `crossbar.programming: {hardware.programming}`, training models only that a stuck "
            "device's partner makes up for it. It leaves out all reordering, spares and digital "
            "corrections, so it meets larger errors than the converted model will."
        )
