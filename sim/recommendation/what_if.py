"""When no protection helps a matrix: find the changes to the hardware with which a code would."""

import math

from sim.campaign.sweep import assigned
from sim.recommendation.objectives import OutputError
from sim.recommendation.outcome import Outcome
from sim.recommendation.question import Recommend
from sim.recommendation.trials import Simulator, Trial
from sim.report.content import Row


def most_sensitive(outcome: Outcome) -> Trial | None:
    """The code that locates the smallest outliers, if they were searched for."""
    searched = [trial for trial in outcome.latest if "smallest_located" in trial.row]
    return min(searched, key=lambda t: t.row["smallest_located"] or math.inf, default=None)


def changes_that_help(simulator: Simulator, outcome: Outcome) -> dict[str, Row]:
    """Simulate the most sensitive code on better hardware, unless some candidate helps as it is.

    Return the row of each change with which the code helps, by the change's description.
    """
    code = most_sensitive(outcome)
    question = outcome.question
    is_of_use = any(map(outcome.ranking.objective.helps, outcome.latest))
    if not (code and isinstance(question, Recommend)) or is_of_use or question.recommend.target:
        return {}
    changes = _better_hardware(question)
    if not changes:
        return {}
    configs = []
    for change in changes.values():
        config = code.config | {"search": None}
        for key, value in change.items():
            config = assigned(config, key, value)
        configs.append(config)
    results = simulator.run_configs("changes", "Trying better hardware", configs)
    return {
        name: result.row
        for name, config, result in zip(changes, configs, results.points, strict=True)
        if OutputError(result.row).helps(
            Trial(code.candidate, name, config, result.config, result.tally, result.row)
        )
    }


def _better_hardware(question: Recommend) -> dict[str, dict[str, object]]:
    hardware = question.crossbar
    finer: dict[str, object] = {}
    if hardware.adc_bits:
        finer["crossbar.adc_bits"] = min(24, hardware.adc_bits + 4)
    noises = {
        "crossbar.variation": hardware.variation,
        "crossbar.read_noise": hardware.read_noise,
        "crossbar.noise.delta": hardware.noise.delta,
    }
    quieter: dict[str, object] = {key: value / 10 for key, value in noises.items() if value}
    changes = {"an ADC with 4 more bits": finer, "a tenth of the variation and noise": quieter}
    if finer and quieter:
        changes["both the finer ADC and a tenth of the noise"] = finer | quieter
    if hardware.device not in ("generic", "measured") and not hardware.drift_s:
        changes["a device with no programming error"] = {"crossbar.device": "generic"}
    return {name: change for name, change in changes.items() if change}
