"""Explain why no protection helps, and with which hardware a code would."""

from sim.experiments.chips import shortfalls
from sim.experiments.chips.comparison import WORTHWHILE
from sim.experiments.chips.sampling import Sampled
from sim.recommendation.objectives import OutputError
from sim.recommendation.outcome import Outcome
from sim.recommendation.what_if import most_sensitive
from sim.report.content import Row
from sim.report.numbers import is_below, number, percent

# Beyond this share of words with several outliers, they are why a code fails.
_CROWDED = 0.25


def why_nothing_helps(outcome: Outcome) -> list[str]:
    """The findings if no candidate improves on the chip with no protection, at any price."""
    plain = _best_known_plain_row(outcome)
    findings = [verdict(outcome.question, plain)]
    code = most_sensitive(outcome)
    if code and not plain["no_interval"]:
        findings += _on_the_code(code.row)
    for change, row in outcome.helpful_changes.items():
        assert code
        error = OutputError(row)
        findings.append(
            f"With {change}, {code.name} would take {error.words} from "
            f"{error.format(error.unprotected(row))} to {error.value_words(row)}{error.suffix}."
        )
    return findings


def seem_harmless(outcome: Outcome) -> bool:
    """Whether the faults added less than a tenth to the error of the chip with no protection."""
    return _is_as_healthy(_best_known_plain_row(outcome))


def _best_known_plain_row(outcome: Outcome) -> Row:
    """The row that says most about the chip with no protection: that of the most chips."""
    return max(outcome.latest, key=lambda t: (not t.point.spec.has_code, t.row["chips"])).row


def _healthy_error(row: Row) -> str:
    return "error_healthy" if "error_healthy" in row else "error_healthy_bare"


def _is_as_healthy(row: Row) -> bool:
    return bool((1 - WORTHWHILE) * row["error_unprotected"] < row[_healthy_error(row)])


def verdict(question: Sampled, row: Row) -> str:
    """Say whether the chips were too few, the faults are harmless, or the protections too weak."""
    if row["no_interval"]:
        cure = shortfalls.cure(question)
        return f"These chips cannot tell whether anything helps: {row['no_interval']}. {cure}"
    if is_below(row, "error_unprotected", _healthy_error(row), 1 / (1 - WORTHWHILE)):
        return "No protection is needed. The faults hardly matter beside the chip's own noise."
    if _is_as_healthy(row):
        return (
            "No protection seems to be needed. The faults hardly raised the error, but these chips "
            "are too few to be sure."
        )
    return (
        f"Nothing helps on these chips. No candidate took {WORTHWHILE:.0%} off the loss, or halved "
        "the silent errors."
    )


def _on_the_code(row: Row) -> list[str]:
    """Why the most sensitive code, whose `row` this is, does not help."""
    findings = []
    smallest = row["smallest_located"]
    if smallest is None:
        findings.append("No code reliably locates any outlier within the ADC's range.")
    elif row["largest_outlier"] < smallest:
        findings.append(
            f"The largest outlier was {number(row['largest_outlier'])} full-scale weights, and the "
            f"most sensitive code needs {number(smallest)}."
        )
    if row["out_of_model_rate"] > _CROWDED:
        findings.append(
            f"{percent(row['out_of_model_rate'])} of the words hold more outliers than one decoder "
            "covers. Smaller tiles would each hold fewer."
        )
    return findings
