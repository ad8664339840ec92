"""The limits of a point of `fault_injection`: why a result is poor, and what to try."""

from collections.abc import Iterator

from sim.accelerator.advice import ONLY_FLAGS, TOOK_IN_BORN_FAULTS
from sim.advice import Advice, Changes, suggest
from sim.coding.outcomes import WITH_OUTLIER
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.fault_injection.work import HAS_OFFSET
from sim.report.content import Row
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result

PointResult = Result[FaultInjectionSettings]
# From this share of faulty columns on, the share of located reads says little.
_CROWDED = 0.2
# Below this share of located reads, a result is poor.
_POOR = 0.5
_FORCED = (
    "The transients are too rare to meet by chance, so they were forced into reads and weighted "
    "by their rate. The counts of words are those of the ordinary reads."
)


def is_crowded(row: Row) -> bool:
    """Whether so many columns are faulty that the share of located reads says little."""
    return bool((row.get("faulty_columns") or 0) > _CROWDED)


def only_detects(config: FaultInjectionSettings) -> bool:
    """Return whether the protection only needs to detect errors, as a checksum or retry does."""
    return config.decoder.correction == "retry" or config.code.family == "detection"


def surprises(result: PointResult, repair: Changes) -> Iterator[str]:
    """Yield sentences that explain a point's surprising or poor results, with settings to try.

    `repair` is the config change that would turn repair on.
    """
    row = result.row
    config = result.config
    kinds = {fault.kind for fault in config.faults}
    retries = config.decoder.correction == "retry"
    if config.code.family == "detection" and not retries:
        yield ONLY_FLAGS
    if retries and kinds - {"transient"} and config.code.family in ("none", "detection"):
        yield "A lasting fault is still there in the second read, so a retry does not mend it."
    if config.code.family == "none":
        return
    cure = ""
    if not config.crossbar.changed("adc_ranges", "adc_full_scale"):
        cure = suggest("Try {}.", {"crossbar.adc_ranges": "column"})
    if row["error_unprotected"] < 0.98 * min(row["error_corrected"], row["error_healthy"]):
        yield Advice(
            "The chip with no code can err less than a healthy one with the code, because parity "
            "columns widen the ADC's range and load the wires.",
            cure,
        )
    elif row["error_corrected"] > 1.02 * row["error_unprotected"]:
        yield Advice(
            "The error can be higher with the code: parity columns widen the ADC's range, which "
            "then rounds more coarsely and clips a fault later, and a read with several faults may "
            "be corrected wrongly.",
            cure,
        )
    if is_crowded(row):
        yield (
            "So many columns are faulty that any guess would often hit one, so the share of "
            "located reads says little."
        )
    share = row.get("caught_share_high") if only_detects(config) else row["located_share_high"]
    is_poor = is_crowded(row) or (share or 1) < _POOR
    if (
        is_poor
        and not config.repair
        and kinds - {"transient"}
        and config.code.family != "detection"
    ):
        yield Advice(
            "Single reads do not mend these faults.",
            suggest("To diagnose over many, add {}.", repair),
        )
    if is_poor and kinds & {"short", "transient"}:
        template = "To locate more of the shorts in each read, try {}."
        if not config.decoder.statistical:
            yield suggest(template, {"decoder.thresholds": "statistical"})
        elif config.crossbar.adc_bits:
            yield template.format("more `crossbar.adc_bits`")
        else:
            yield suggest(template, {"code.family": "weight2"})


def caveats(result: PointResult) -> Iterator[Sentence | str]:
    """Yield sentences on what a point's figures rest on, and where no guarantee holds."""
    row = result.row
    config = result.config
    has_code = config.code.family != "none"
    kinds = {fault.kind for fault in config.faults}
    if has_code and kinds == {"transient"} and not any(row[name] for name in WITH_OUTLIER):
        yield Sentence.general(_FORCED)
    if row["guarantee"] and row["adc_range"] and row["guarantee"] > row["adc_range"]:
        remedy = "Noise and variation are the cause, so more bits would not help."
        if row["adc_bits_needed"]:
            remedy = "It would take {adc_bits_needed} bits."
        yield Sentence(
            "The guarantee is beyond what the ADC can show: Δ is {guarantee:.3g} full-scale "
            "weights, and the {bits}-bit ADC clips at {adc_range:.3g}. " + remedy,
            row | {"bits": config.crossbar.adc_bits},
        )
    elif row["guarantee"] and 0 < row["largest_outlier"] < row["guarantee"]:
        text = (
            "The guarantee is beyond what these faults can cause: the largest outlier was "
            "{largest_outlier:.3g} full-scale weights, and Δ is {guarantee:.3g}."
        )
        if kinds & {"stuck_on", "stuck_off"} and not row["located"]:
            text += (
                " A stuck cell is off by at most two full-scale weights, so a single read "
                "misses it."
            )
        yield Sentence(text, row)
    if has_code and "dead_row" in kinds and result.tally.facts.get(HAS_OFFSET):
        yield (
            "A dead row leaves the mapping's offset wrong in every column. The decoder may name "
            "one of them, which counts as located but does not mend the read."
        )
    elif has_code and "dead_row" in kinds:
        yield (
            "A dead row loses its data and its parity alike. What is left is still a codeword, so "
            "no code can see it."
        )
    if has_code and row["out_of_model_rate"] > 0.01:
        text = (
            "{out_of_model_rate:percent} of the words had more outliers than the decoder covers, "
            "or noise beyond δ. No guarantee applies to them."
        )
        if config.crossbar.wires.resist:
            text += (
                " A fault also moves the rest of its row through the wires, which counts as noise."
            )
        yield Sentence(text, row)
    if config.repair and config.repair.reference == "syndromes":
        if config.calibration.baseline and config.recalibrates:
            yield TOOK_IN_BORN_FAULTS
        if not config.calibration.baseline and row["large_cells_named"] < 0.9 * row["large_cells"]:
            yield "With no baseline, a faulty cell has to stand out of the variation."
    if row.get("chips_beyond_repair"):
        yield Sentence(
            "On {chips_beyond_repair:,} of the {chips:,} chips, diagnosis itself judged the faults "
            "to be beyond it.",
            row,
        )
    if (row["false_alarm"] + row["mislocated"]) > 0.001 * row["trials"]:
        yield Sentence(
            "Of {trials:,} words, {false_alarm:,} raised a false alarm and {mislocated:,} were "
            "mislocated.",
            row,
        )
    if row["violations"] and config.decoder.statistical:
        yield Sentence(
            "A healthy column was named in {violations:,} of the words whose noise was within δ. "
            "Statistical thresholds allow such violations.",
            row,
        )
    elif row["violations"]:
        yield Sentence("There were {violations:,} violations. The thresholds are {basis}.", row)
