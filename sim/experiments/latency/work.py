"""Time a point's decoder and its NumPy reference implementation, and summarise the times."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

import ecc
from crossbar import SettingError
from ecc.arrays import Floats
from ecc.decoders.twins import numpy_twin
from sim.campaign.tally import Tally
from sim.circuit.shape import Shape, plan_for
from sim.coding.decoders import CHECKING
from sim.errors import blame
from sim.experiments.latency import machine, timing
from sim.experiments.latency.settings import LatencySettings
from sim.experiments.latency.words import noisy_words, outlier_size
from sim.progress import in_turn
from sim.report.content import Row
from sim.report.sweep_view import Result

#: The decoder and its twin alternate for this many rounds, so that both see the same system noise.
ROUNDS = 9
# The entries of the large batch. They take 32 MiB in float64, which is more than a core's cache.
_ENTRIES = 2**22
_MOST_ENTRIES = 2**25
_TRIAL_WORDS = 64
_FEWEST_CALLS = 10
_WARMING_CALLS = 2
# The largest magnitude of an integer word's entries without an outlier.
_HEADROOM = 2**12
_UNSTEADY = 1.25
_BUSY = (
    "The machine's speed changed by more than a quarter, so it was probably busy and these times "
    "are too long. Time them again when it is idle."
)


def check(point: LatencySettings) -> None:
    """Refuse a code, a decoder or words that cannot be timed."""
    decoder = _decoder(point)
    words = point.words
    n = decoder.code.n
    if words.batch * n > _MOST_ENTRIES:
        most = _MOST_ENTRIES // n
        raise SettingError("words.batch", f"at n = {n}, a batch can have at most {most:,} words")
    size = outlier_size(decoder, words.over_guarantee)
    if words.dtype == "int32" and size + _HEADROOM >= 2**31:
        raise SettingError("words.over_guarantee", f"an outlier of {size:.3g} does not fit int32")


def _decoder(point: LatencySettings) -> ecc.Decoder:
    with blame("code"):
        code = point.code.build()
    delta = point.decoder.delta or 1.0
    covariance = code.checks @ code.checks.T / 3  # That of uniform noise in ±1.
    with blame("decoder"):
        decoder = point.decoder.build(code, delta, covariance)
        if point.decoder.kind != "integer":
            return decoder
        # A word that is too large for the decoder's width would be decoded in floating point.
        largest = outlier_size(decoder, point.words.over_guarantee) + _HEADROOM
        return point.decoder.build(code, delta, covariance, int(largest).bit_length() + 1)


def run_chunk(point: LatencySettings, start: int, stop: int) -> Tally:
    """Time the point's decoder and its NumPy reference, and return the times in a tally.

    A latency point has a single chunk, so `start` and `stop` are ignored.
    """
    decoder = _decoder(point)
    implementations: dict[str, timing.Locate] = {"": decoder.locate}
    if twin := numpy_twin(decoder):
        implementations["numpy_"] = twin
    # Each implementation is timed in two ways, and each way gets an equal share of the time.
    allowed_ns = 1e9 * point.budget.seconds / (2 * len(implementations))
    words = _words(point, decoder, _word_count(point, decoder, allowed_ns / ROUNDS))
    batches = _batches(point, decoder, words, allowed_ns)
    for locate in implementations.values():  # The first call of each kind may compile.
        locate(words)
        locate(batches[0])
    tally = Tally()
    reference = timing.Times()
    with timing.without_garbage_collection():
        for turn in in_turn(range(ROUNDS)):
            reference.update(timing.time_reference())
            for prefix, locate in implementations.items():
                # The large batch has just pushed the interpreter out of the cache.
                timing.time_calls(locate, batches[:1] * _WARMING_CALLS)
                calls = timing.time_calls(locate, batches[turn::ROUNDS])
                tally.histograms[f"{prefix}call"].update(calls)
                tally.histograms[f"{prefix}loop"].update(timing.time_calls(locate, [words]))
    tally.facts = {
        "n": decoder.code.n,
        "r": decoder.code.r,
        "decoder_kind": point.decoder.kind_for(decoder.code),
        "decoder_class": type(decoder).__name__,
        "guarantee_ratio": decoder.guarantee if decoder.guarantee < np.inf else None,
        "outlier_ratio": outlier_size(decoder, point.words.over_guarantee),
        "word_bytes": words[0].nbytes,
        "loop_words": len(words),
        "outlier_words": round(point.words.outliers * len(words)),
        "caught_words": _caught(decoder, words),
        **_circuit_cycles(point, decoder.code),
        "reference_ns": timing.quantile(reference, 0.5),
        "clock_ns": timing.clock_ns(),
        "cpu": machine.cpu_name(),
        "software": machine.software(),
    }
    return tally


def _caught(decoder: ecc.Decoder, words: Floats) -> int:
    """Count the words that `decoder` does not find clean."""
    if isinstance(decoder, ecc.VerifyingDecoder):
        return len(decoder.verify(words).suspects)
    return int(np.count_nonzero(decoder.locate(words) != ecc.CLEAN))


def _words(point: LatencySettings, decoder: ecc.Decoder, count: int) -> Floats:
    wanted = point.words
    whole = wanted.dtype == "int32" or point.decoder.kind == "integer"
    words = noisy_words(
        decoder, count, wanted.outliers, wanted.over_guarantee, whole=whole, seed=point.entropy()
    )
    return words.astype(wanted.dtype, copy=False)


def _word_count(point: LatencySettings, decoder: ecc.Decoder, allowed_ns: float) -> int:
    """Return how many words the decoder can decode in about `allowed_ns`, for the large batch."""
    most = max(_TRIAL_WORDS, _ENTRIES // decoder.code.n)
    count = _TRIAL_WORDS
    # A small trial would mostly time the call itself, and a large one might take very long.
    while count < most:
        taken_ns = min(timing.time_calls(decoder.locate, [_words(point, decoder, count)] * 3))
        fitting = int(count * allowed_ns / max(taken_ns, 1))
        if fitting < 16 * count:
            count = max(fitting, _TRIAL_WORDS)
            break
        count *= 16
    return max(min(count, most), point.words.batch)


def _batches(
    point: LatencySettings, decoder: ecc.Decoder, words: Floats, allowed_ns: float
) -> list[Floats]:
    """Split `words` into the batches for the timed calls, repeating batches to fill the budget."""
    size = point.words.batch
    starts = range(0, len(words) - size + 1, size)[: point.budget.calls]
    distinct = [words[first] if size == 1 else words[first : first + size] for first in starts]
    decoder.locate(distinct[0])
    usual_ns = timing.quantile(timing.time_calls(decoder.locate, distinct[:3]), 0.5)
    calls = int(np.clip(allowed_ns / max(usual_ns, 1), _FEWEST_CALLS, point.budget.calls))
    return list(itertools.islice(itertools.cycle(distinct), calls))


def _circuit_cycles(point: LatencySettings, code: ecc.Code) -> dict[str, int | None]:
    """Return the decoder circuit's clock cycles for a clean word and for one with an outlier.

    Both counts are None if the code or the decoder has no circuit.
    """
    cycles: dict[str, int | None] = {"circuit_cycles": None, "circuit_search_cycles": None}
    circuit_kind = code.name if code.name in ("weight2", *CHECKING) else "d1"
    if point.decoder.verify or point.decoder.kind_for(code) not in (circuit_kind, "integer"):
        return cycles
    try:
        in_integers = point.code.model_copy(update={"bits": point.code.bits or "auto"}).build()
        plan = plan_for(in_integers, Shape())
    except ValueError:  # Not every code can be put into a circuit's integers.
        return cycles
    return dict(zip(cycles, (int(plan.cycles(False)), int(plan.cycles(True))), strict=True))


def row(point: LatencySettings, tally: Tally) -> Row:
    """Return the point's row of results: ns per word for the decoder and its NumPy reference."""
    facts = tally.facts
    batch = point.words.batch

    def per_word(timed: str, share: float) -> float | None:
        times = tally.histograms.get(timed)
        return timing.quantile(times, share) / _words_in(timed, point, tally) if times else None

    figures: dict[str, Any] = {
        "batch": batch,
        "calls": tally.histograms["call"].total(),
        "median_ns": per_word("call", 0.5),
        "p99_ns": per_word("call", 0.99),
        "compiled_ns": per_word("loop", 0.5),
        "compiled_lower_quartile_ns": per_word("loop", 0.25),
        "compiled_upper_quartile_ns": per_word("loop", 0.75),
        "numpy_median_ns": per_word("numpy_call", 0.5),
        "numpy_p99_ns": per_word("numpy_call", 0.99),
        "numpy_batch_ns": per_word("numpy_loop", 0.5),
    }
    return {"n": facts["n"], "r": facts["r"]} | figures | facts


def complete_rows(results: Sequence[Result[LatencySettings]]) -> None:
    """Add the column `slowdown` to each result, to show whether the machine was busy.

    It is the time of a fixed reference loop during that point, over its best time in the same run.
    """
    for result in results:
        same_run = (other for other in results if other.swept.get("run") == result.swept.get("run"))
        fastest = min(other.row["reference_ns"] for other in same_run)
        result.row["slowdown"] = result.row["reference_ns"] / max(fastest, 1)


def advice(point: LatencySettings, tally: Tally, row: Row) -> list[str]:
    """Return the point's warnings, plus a "machine was busy" warning if timing was unsteady."""
    spread = row["compiled_upper_quartile_ns"] / row["compiled_lower_quartile_ns"]
    is_unsteady = max(spread, row["slowdown"]) > _UNSTEADY
    return sorted(tally.advice) + [_BUSY] * is_unsteady


def samples(point: LatencySettings, tally: Tally) -> list[Row]:
    """Return the rows of samples.csv: a histogram of the times, in ns, of each kind of call."""
    return [
        {"timed": timed, "words": _words_in(timed, point, tally), "ns": ns, "count": count}
        for timed, times in tally.histograms.items()
        for ns, count in sorted(times.items())
    ]


def _words_in(timed: str, point: LatencySettings, tally: Tally) -> int:
    return int(tally.facts["loop_words"]) if timed.endswith("loop") else point.words.batch
