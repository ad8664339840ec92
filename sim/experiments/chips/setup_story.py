"""Describe a run on chips for its report: what was simulated, and on which hardware."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sim.accelerator import ChipFaultConfig
from sim.plugins import short_name
from sim.report import wording
from sim.report.numbers import counted, exact, listed, span
from sim.report.sweep_view import Result, varied

#: For each kind of fault: its noun, its population and its adjective.
_KINDS = {
    "stuck_on": ("stuck-on device", "devices", "stuck on"),
    "stuck_off": ("stuck-off device", "devices", "stuck off"),
    "stuck_at": ("stuck device", "devices", "stuck"),
    "short": ("short", "devices", "shorted"),
    "dead_column": ("dead column", "columns", "dead"),
    "dead_row": ("dead row", "rows", "dead"),
    "transient": ("transient short", "reads", "hit by a transient short"),
}
_MOST_NAMED = 3
_MOST_LAYERS_NAMED = 6
#: Facts of a model's tally: the names of its layers on chips and of the others, and whether its
#: inputs are tokens. Runs of earlier releases may lack them.
ANALOG_LAYERS = "analog_layers"
DIGITAL_LAYERS = "digital_layers"
TAKES_TOKENS = "takes_tokens"


def setup(results: Sequence[Result[Any]], during: str = "") -> str:
    """Describe the run in one line: how many chips, their weights and faults, and what was swept.

    `during` is a phrase on how long the chips were in use.
    """
    configs = [result.config for result in results]
    chips = [result.row.get("chips", 1) for result in results]
    count = counted(chips[0], "chip") if len({*chips}) == 1 else f"{span(chips)} chips"
    workloads = listed(map(_workload, results), "or", _MOST_NAMED)
    faults = fault_words([config.faults for config in configs])
    others = varied(results, "faults", "weights", "model", "budget.chips", "life.years")
    return f"{count} with {workloads}, and {faults}{during}.{others}"


def conditions(results: Sequence[Result[Any]]) -> str:
    """Describe the simulated hardware in sentences, plus a model's analog layers and test data."""
    of_models = [result for result in results if getattr(result.config, "model", None)]
    sentences = [_layers_on_chips(of_models), _test_data(of_models)] if of_models else []
    return " ".join(filter(None, [*sentences, _shared_hardware(results)]))


def _layers_on_chips(results: Sequence[Result[Any]]) -> str:
    chosen = list(dict.fromkeys(map(_chosen_layers, results)))
    if not any(chosen):
        return "Every layer that has a matrix is on chips."
    named = "; or ".join(layers or "every layer" for layers in chosen[:_MOST_NAMED])
    further = "; or others, as the table says" if chosen[_MOST_NAMED:] else ""
    return f"On chips: {named}{further}. The rest computes exactly, and is not in the price."


def _chosen_layers(result: Result[Any]) -> str:
    """Describe in words which of a model's layers run on chips, or return "" if all do."""
    config = result.config
    facts = result.tally.facts
    if not (config.layers or config.exclude or facts.get("left_digital")):
        return ""
    if not config.layers:
        if facts.get("left_digital") and DIGITAL_LAYERS not in facts:  # An earlier release's run.
            return f"every layer but those named {facts['left_digital']}"
        digital = facts.get(DIGITAL_LAYERS) or config.exclude
        return f"every layer but {_layer_names(digital)}"
    names = facts.get(ANALOG_LAYERS, ())
    if 0 < len(names) <= _MOST_LAYERS_NAMED:
        return _layer_names(names)
    excluded = f", but for {listed(config.exclude)}" if config.exclude else ""
    return f"the layers that match {listed(config.layers, 'or', _MOST_LAYERS_NAMED)}{excluded}"


def _layer_names(names: Sequence[str]) -> str:
    """Return "layer a" or "layers a and b", so that a numeric name is not read as a count."""
    noun = "layer" if len(names) == 1 else "layers"
    return f"{noun} {listed(names, most=_MOST_LAYERS_NAMED)}"


def _test_data(results: Sequence[Result[Any]]) -> str:
    return f"It is tested on {listed(map(_samples, results), 'or', _MOST_NAMED)}."


def _samples(result: Result[Any]) -> str:
    config = result.config
    facts = result.tally.facts

    def many(noun: str) -> str:
        return counted(facts["test_samples"], noun) if "test_samples" in facts else f"{noun}s"

    if config.data and not config.data.is_text:
        return f"{many('sample')} of {Path(config.data.file).name}"
    if not config.pretrained:
        return f"{many('image')} of scikit-learn's digits"
    windows = f"{many('window')} of {config.pretrained.tokens} tokens"
    if config.data:
        return f"{windows} from {Path(config.data.file).name}"
    if facts.get(TAKES_TOKENS, config.metric == "perplexity"):
        return f"{windows} from the built-in text, which is Python's manual"
    if TAKES_TOKENS in facts:
        return f"{many('crop')} of the two built-in photographs"
    return f"{many('sample')} of the built-in text or photographs"


def _shared_hardware(results: Sequence[Result[Any]]) -> str:
    first, *others = (_hardware(result.config.crossbar) for result in results)
    shared = [part for part in first if all(part in other for other in others)]
    if not shared:
        return "" if first or any(others) else "The hardware is ideal, but for its faults."
    return f"The hardware has {listed(shared)}."


def _workload(result: Result[Any]) -> str:
    config = result.config
    if model := getattr(config, "model", None):
        name = Path(config.pretrained.name).name if config.pretrained else short_name(model)
        whole = "the digits network" if model == "digits" else f"the model {name}"
        if not (config.layers or config.exclude):
            return whole
        layers = result.tally.facts.get(ANALOG_LAYERS)
        return f"{counted(len(layers), 'layer') if layers else 'some layers'} of {whole}"
    weights = config.weights
    if weights.file:
        return f"the weights of {Path(weights.file).name}" + (
            f" ({weights.key})" if weights.key else ""
        )
    return f"{weights.random.rows}×{weights.random.columns} random weights"


def fault_words(by_point: list[tuple[ChipFaultConfig, ...]]) -> str:
    """Describe all points' faults in one phrase, giving a swept rate or count as a range."""
    alike: dict[tuple[Any, ...], list[ChipFaultConfig]] = {}
    for section in (section for sections in by_point for section in sections):
        alike.setdefault((section.kind, section.rate is None, section.born), []).append(section)
    together = all(len(group) == len(by_point) for group in alike.values())
    return (
        listed(map(_kind_of_fault, alike.values()), "and" if together else "or", _MOST_NAMED)
        or "no faults"
    )


def _kind_of_fault(sections: list[ChipFaultConfig]) -> str:
    first = sections[0]
    noun, population, adjective = _KINDS[first.kind]
    born = " from birth" if first.born else ""
    if first.rate is not None:
        share = _shares(section.rate or 0 for section in sections)
        return f"{share} of the {population} {adjective}{born}"
    if (source := first.map or first.measured) and source.file:
        return f"the {noun}s of {Path(source.file).name}{born}"
    counts = [section.count or len(section.cells or ()) for section in sections]
    return (counted(counts[0], noun) if len({*counts}) == 1 else f"{span(counts)} {noun}s") + born


def _shares(shares: Iterable[float]) -> str:
    every = sorted(shares)
    if any(0 < share < 1e-5 for share in every):
        return span(every)
    return span(every, lambda share: f"{100 * share:.3g}%")


def _noise(name: str, size: float, kind: str) -> str:
    return f"{_shares([size])} {name if kind == 'normal' else f'{kind} {name}'}"


def _steps(count: float) -> str:
    return "1 step" if count == 1 else f"{count:g} steps"


def _hardware(hardware: Any) -> list[str]:
    device = short_name(hardware.device)
    wires = hardware.wires
    parts = {
        f"{wording.choice_words(device)} devices": device != "generic",
        _noise("variation", hardware.variation, hardware.variation_kind): hardware.variation,
        _noise("read noise", hardware.read_noise, hardware.read_noise_kind): hardware.read_noise,
        f"column noise of δ = {exact(hardware.noise.delta)}": hardware.noise.delta,
        f"a nonlinearity of {hardware.nonlinearity:g}": hardware.nonlinearity,
        "a scale for each input vector": hardware.input_scale == "vector",
        f"a DAC of {hardware.dac_bits} bits": hardware.dac_bits,
        f"an ADC of {hardware.adc_bits} bits": hardware.adc_bits,
        f"a fixed ADC range of ±{hardware.adc_full_scale or 0:g}": hardware.adc_full_scale,
        f"ADC noise of {_steps(hardware.adc_noise_steps)}": hardware.adc_noise_steps,
        f"an INL of {_steps(hardware.adc_inl_steps)}": hardware.adc_inl_steps,
        f"wires of {max(wires.row_ohm, wires.column_ohm):g} Ω a segment": wires.resist,
    }
    return [words for words, is_there in parts.items() if is_there]
