"""What a placer is given, what it returns, and the checks of both.

A cell with a stuck device can hold only some weights. A placer reorders and negates the rows and
columns of a matrix, so that such cells receive weights that they can hold.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats


@dataclass(frozen=True)
class PlacementProblem:
    """A matrix, and the weights that each cell of an array can hold.

    `weights` is in the matrix's own order. The other tables are in the array's physical order.
    """

    #: rows × columns, between −1 and 1.
    weights: Floats
    #: rows × columns: whether programming has found a stuck device in the cell.
    is_stuck: NDArray[np.bool_]
    #: rows × columns: the lowest weight that the cell can hold, −1 or less if it is healthy.
    lowest: Floats
    #: rows × columns: the highest weight that the cell can hold, 1 or more if it is healthy.
    highest: Floats
    #: For each column of `weights`: the factor by which its squared errors count.
    importance: Floats


@dataclass(frozen=True)
class Placement:
    """Where each row and column of a matrix lies in an array, and with which sign.

    Each field is a table that the chip stores and looks up in every read. One that is left out
    changes nothing, and costs nothing.
    """

    #: For each row of the matrix, the physical row that holds it.
    rows: NDArray[np.int64] | None = None
    #: For each column of the matrix, the physical column that holds it.
    columns: NDArray[np.int64] | None = None
    #: For each row of the matrix, 1 or −1. A row that is stored negated gets negated inputs.
    row_signs: Floats | None = None
    #: For each column of the matrix, 1 or −1. A column that is stored negated has its output
    #: negated.
    column_signs: Floats | None = None


class Placer(Protocol):
    """A way to fit a matrix to the stuck devices of an array.

    One placer serves many arrays, perhaps at once, so it keeps no state between calls. The same
    problem must always give the same placement, since a saved chip is placed again when loaded.
    """

    def place(self, problem: PlacementProblem) -> Placement:
        """The placement for one array's `problem`. It is asked only if some device is stuck."""

    def multiply_adds(self, problem: PlacementProblem) -> float:
        """The most arithmetic that `place` can take on this `problem`. The price includes it."""


def solve(placer: Placer, problem: PlacementProblem) -> tuple[Placement, float]:
    """A placer's placement and its multiply-adds, both checked."""
    name = type(placer).__name__
    for method in ("place", "multiply_adds"):
        if not callable(getattr(placer, method, None)):
            raise ValueError(f"a placer needs place and multiply_adds; {name} has no {method}")
    work = placer.multiply_adds(_copied(problem))
    if not (isinstance(work, int | float | np.number) and 0 <= float(work) < np.inf):
        raise ValueError(f"{name}.multiply_adds must give a finite number from 0, not {work!r}")
    placement = placer.place(_copied(problem))
    if not isinstance(placement, Placement):
        raise ValueError(f"{name}.place must give a Placement, not {type(placement).__name__}")
    rows, columns = problem.weights.shape
    checked = Placement(
        rows=_order(placement.rows, rows, f"{name}.place: `rows`"),
        columns=_order(placement.columns, columns, f"{name}.place: `columns`"),
        row_signs=_signs(placement.row_signs, rows, f"{name}.place: `row_signs`"),
        column_signs=_signs(placement.column_signs, columns, f"{name}.place: `column_signs`"),
    )
    return checked, work


def checked_placer(placer: Any) -> Placer:
    """The placer, once it has shown that it keeps the `Placer` protocol."""
    first, second = trial_placement(placer), trial_placement(placer)
    if first != second:
        raise ValueError(
            f"{type(placer).__name__}.place must give the same placement for the same problem. "
            "If it draws random numbers, seed a new generator in each call"
        )
    checked: Placer = placer
    return checked


def trial_placement(placer: Placer) -> list[Any]:
    """What a placer makes of one small, fixed problem, as plain data."""
    rng = np.random.default_rng(0)
    shape = (12, 10)
    stuck_positive, stuck_negative = rng.random((2, *shape)) < 0.1
    problem = PlacementProblem(
        weights=rng.uniform(-1, 1, shape),
        is_stuck=stuck_positive | stuck_negative,
        lowest=np.where(stuck_positive, 0.0, -1.0),
        highest=np.where(stuck_negative, 0.0, 1.0),
        importance=np.ones(shape[1]),
    )
    placement, work = solve(placer, problem)
    tables = [None if table is None else table.tolist() for table in vars(placement).values()]
    return [*tables, float(work)]


def _copied(problem: PlacementProblem) -> PlacementProblem:
    """A user's placer may write to what it is given."""
    return PlacementProblem(**{name: table.copy("K") for name, table in vars(problem).items()})


def _order(table: Any, size: int, label: str) -> NDArray[np.int64] | None:
    if table is None:
        return None
    if np.shape(table) != (size,) or not np.array_equal(np.sort(table), np.arange(size)):
        raise ValueError(f"{label} must hold each of the numbers from 0 to {size - 1} once")
    return np.array(table, dtype=np.int64)


def _signs(table: Any, size: int, label: str) -> Floats | None:
    if table is None:
        return None
    if np.shape(table) != (size,) or not np.isin(table, (1, -1)).all():
        raise ValueError(f"{label} must hold {size} numbers, each 1 or −1")
    return np.array(table, dtype=np.float64)
