"""The verdict of a `threshold_sweep`: whether the guarantee held, and what was located."""

from collections.abc import Sequence

from sim.experiments.threshold_sweep.settings import ThresholdSweepSettings
from sim.report.numbers import counted, number, percent, span, with_interval
from sim.report.sweep_view import Result, grouped, is_brief

PointResults = Sequence[Result[ThresholdSweepSettings]]
_NO_OUTLIER = "No outlier was injected, so only false alarms were tested: set `outlier.ratio`."


def on_plain_words(results: PointResults, key: str | None) -> str:
    """The verdict on points that count their words' outcomes. `key` is the main swept setting."""
    if not any(r.config.outlier.ratio or r.config.outlier.up_to for r in results):
        alarms = counted(_total(results, "false_alarm"), "false alarm")
        return f"{_NO_OUTLIER} The decoder raised {alarms} in {_total(results, 'trials'):,} words."
    return f"{_on_the_guarantee(results, key)} {_on_locating(results, key)}".strip()


def on_rare_events(results: PointResults) -> str:
    """The verdict on points whose rates come from importance sampling."""
    sentences = []
    for name in dict.fromkeys(result.config.rare_event for result in results):
        rows = [r.row for r in results if r.config.rare_event == name]
        known = [row for row in rows if row[f"{name}_rate"] is not None]
        subject = f"The {'miss' if name == 'missed' else 'false-alarm'} rate"
        if len(known) > 1:
            rates = span((row[f"{name}_rate"] for row in known), lambda rate: number(rate, 2))
            sentences.append(f"{subject} runs from {rates} over these settings.")
        elif known:
            sentences.append(f"{subject} is {with_interval(known[0], name, '_rate')}.")
        else:
            sentences.append(f"{subject} is not known.")
    return " ".join(sentences)


def on_searches(results: PointResults) -> str:
    """The verdict on points that search for the smallest outlier that is located reliably."""
    found = [result for result in results if result.row["smallest_located"] is not None]
    ranked = sorted(found or results, key=lambda result: result.row["smallest_located"] or 0)
    best = ranked[0]
    assert best.config.search
    share = f"{100 * best.config.search.located:g}% of the time"
    if not found:
        return f"No size of outlier is located {share}."
    sizes = [f"{number(result.row['smallest_located'], 3)}δ" for result in ranked]
    verdict = f"Outliers are located {share} from {sizes[0]} up{_with(best.label())}."
    if sizes[-1] != sizes[0]:
        verdict += f" It takes {sizes[-1]}{_with(ranked[-1].label()) or ' at worst'}."
    return verdict


def _with(setting: str) -> str:
    """The words that name a setting at the end of a clause, or "" if it takes too many."""
    return f" with {setting}" if setting and is_brief(setting) else ""


def _total(results: PointResults, name: str) -> int:
    return sum(result.row[name] for result in results)


def _on_the_guarantee(results: PointResults, key: str | None) -> str:
    words = _total(results, "trials")
    if all(result.config.decoder.statistical for result in results):
        return _on_wrong_columns(results)
    bound = [result for result in results if not result.config.decoder.statistical]
    broken = [result for result in bound if result.row["violations"]]
    if broken and key == "decoder.ratio" and all(r.config.decoder.ratio for r in results):
        highest = number(max(result.config.decoder.ratio or 0 for result in broken))
        safe = [r.config.decoder.ratio or 0 for r in results if r.row["basis"] == "proven"]
        proof = f", and the lowest proven one tried is {number(min(safe))}" if safe else ""
        return f"The decoder names healthy columns at settings of Δ/δ up to {highest}{proof}."
    if len(broken) == 1 < len(results) and is_brief(broken[0].label()):
        row = broken[0].row
        return broken[0].about(
            f"The decoder broke its guarantee on {row['violations']:,} of {row['trials']:,} words, "
            f"and its thresholds are {row['basis']}."
        )
    if broken:
        return (
            f"The decoder broke its guarantee on {_total(broken, 'violations'):,} of {words:,} "
            f"words, with thresholds that are {broken[0].row['basis']}."
        )
    if not any(result.row["guarantee_ratio"] for result in bound):
        return "The decoder states no guarantee."
    guarantees = {result.row["guarantee_ratio"] for result in bound}
    size = f" = {number(*guarantees)}δ" if len(guarantees) == 1 else ""
    above = _total(bound, "above_guarantee")
    tested = f", {above:,} of them with an outlier above Δ{size}" if above else ""
    return f"The decoder broke no guarantee in {_total(bound, 'trials'):,} words{tested}."


def _on_wrong_columns(results: PointResults) -> str:
    """A sentence on how often a healthy column was named, without and with verification."""

    def share(some: PointResults) -> str:
        wrong = _total(some, "false_alarm") + _total(some, "mislocated")
        return percent(wrong / _total(some, "trials"))

    verified = [result for result in results if result.config.decoder.verify]
    others = [result for result in results if not result.config.decoder.verify]
    sentence = f"The decoder named a healthy column in {share(others or verified)} of the words"
    if verified and others:
        return f"{sentence}, and with verification in {share(verified)}."
    return f"{sentence}."


def _on_locating(results: PointResults, key: str | None) -> str:
    starts = {title: _located_from(group, key) for title, group in grouped(results, key).items()}
    if known := sorted((size, title) for title, size in starts.items() if size):
        size, title = known[0]
        verdict = f"It located every outlier tried from {number(size)}δ up"
        if len(starts) == 1 or {*starts.values()} == {size}:
            return f"{verdict}."
        worst = f"from {number(known[-1][0])}δ" if len(known) == len(starts) else "at no size"
        return f"{verdict}{_with(title) or ' at best'}, and {worst} at worst."
    shares = [
        result.row["located"] / with_outlier
        for result in results
        if (with_outlier := result.row["trials"] - result.row["clean"] - result.row["false_alarm"])
    ]
    if not shares:
        return ""
    return f"It located {span(shares, percent)} of the words with an outlier."


def _located_from(group: PointResults, key: str | None) -> float | None:
    """Return the smallest swept outlier size at and above which every outlier was located.

    Return None if there is no such size, or if the sweep is not over outlier sizes.
    """
    sizes = {r.config.outlier.ratio: r.row for r in group if not r.config.outlier.up_to}
    if key != "outlier.ratio" or len(sizes) < 2 or "worst" in sizes:
        return None
    failed = [float(size) for size, row in sizes.items() if row["all_located"] < row["trials"]]
    return min(
        (float(size) for size in sizes if float(size) > max(failed, default=0)), default=None
    )
