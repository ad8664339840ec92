"""Define the quantity, such as output error, by which a report ranks protections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sim.experiments.chips.comparison import Comparison, Entry
from sim.report.content import Row
from sim.report.numbers import number, span
from sim.report.sweep_view import Result

_AS_HEALTHY = 1.05


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """A figure that ranks protections, such as the output error or a model's accuracy."""

    #: What a sentence calls it, what a table or an axis does, and what differences.csv does.
    name: str
    heading: str
    csv_name: str
    #: The column of results.csv with the unprotected chip's figure.
    unprotected_column: str
    #: Gives a row's column with the protected chip's figure.
    protected_column: Callable[[Row], str]
    #: Gives the number by which a row's figures are divided. None leaves them in their own unit.
    unit: Callable[[Row], float] | None = None
    #: Prints a value, and what follows the values in a sentence.
    format: Callable[[float], str]
    suffix: str = ""
    #: Gives the best value that an entry could have.
    ideal: Callable[[Entry], float] = lambda entry: 0.0
    #: A figure up to this is as good as a healthy chip's, if the figure is measured against one.
    as_healthy: float | None = None
    #: The height and the label of a reference line in a plot.
    reference_line: tuple[float, str] | None = None
    #: Whether a plot's axis starts at zero, or is logarithmic.
    from_zero: bool = True

    def loss(self, entry: Entry) -> float:
        """Return the absolute difference between a protection's figure and its ideal value."""
        return abs(entry.value - self.ideal(entry))

    def share_left(self, entry: Entry) -> float:
        """Return the fraction of the unprotected chip's loss that remains with this protection.

        The loss is the distance of the compared figure from its ideal value.
        """
        assert entry.unprotected
        before = abs(entry.unprotected.value - self.ideal(entry))
        return self.loss(entry) / before if before else 1.0


def output_error(
    results: Sequence[Result[Any]],
    column: Callable[[Row], str],
    rounding: float,
    *,
    is_final: bool = False,
) -> Criterion:
    """Return the `Criterion` that ranks protections by RMS output error.

    The error is divided by a healthy chip's, unless that is mere rounding error at some point: at
    most `rounding` times the outputs' RMS. `column(row)` names the column that holds the protected
    chip's error. With `is_final`, it is the error at the end of a life.
    """
    is_relative = all(healthy_error(r.row) > rounding * r.row["output_rms"] for r in results)
    final = "final " if is_final else ""
    return Criterion(
        name=f"the {final}error" if is_relative else f"the {final}RMS error",
        heading=f"{final}error (× healthy)" if is_relative else f"{final}RMS error",
        csv_name="RMS output error at the end" if is_final else "RMS output error",
        unprotected_column="error_unprotected",
        protected_column=column,
        unit=healthy_error if is_relative else None,
        format=_ratio if is_relative else lambda value: number(value, 3),
        suffix=" times a healthy chip's" if is_relative else "",
        as_healthy=_AS_HEALTHY if is_relative else None,
        reference_line=(1.0, "healthy, with no protection") if is_relative else None,
    )


def _ratio(value: float) -> str:
    return f"{value:,.{2 if value < 10 else 1 if value < 100 else 0}f}"


def healthy_error(row: Row) -> float:
    """Return the RMS output error of a fault-free, unprotected chip, from a row of results.

    Rows from older releases lack it, and give the fault-free protected chip's error instead.
    """
    return float(row["error_healthy_bare" if "error_healthy_bare" in row else "error_healthy"])


def unprotected_error(results: Sequence[Result[Any]], criterion: Criterion) -> str:
    """A sentence on the error that faults leave with no protection, by an `output_error`."""
    errors = (
        result.row["error_unprotected"] / (criterion.unit(result.row) if criterion.unit else 1)
        for result in results
    )
    return (
        f"With no protection, {criterion.name} is "
        f"{span(errors, criterion.format)}{criterion.suffix}."
    )


def healthy_error_note(compared: Sequence[Comparison], criterion: Criterion) -> str:
    """A sentence on the unit of an `output_error` in these comparisons, or "" if it has none."""
    if not criterion.unit:
        return ""
    units = span((comparison.unit for comparison in compared), lambda unit: number(unit, 3))
    return f"A healthy chip with no protection has an RMS error of {units}."
