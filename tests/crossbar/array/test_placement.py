"""An array under any placement is the plain array that stores the moved and negated matrix."""

import numpy as np
import pytest

from crossbar import PLACERS, Crossbar, Fault, Placement
from crossbar.array.row_access import RowAccess
from crossbar.faults.placement import checked_placer

ROWS, COLUMNS = 6, 5
WEIGHTS = np.random.default_rng(0).uniform(-0.8, 0.8, (ROWS, COLUMNS))
INPUTS = np.random.default_rng(1).uniform(-1, 1, (40, ROWS))
SHUFFLED = Placement(
    rows=np.array([2, 0, 5, 1, 3, 4]),
    columns=np.array([1, 4, 0, 2, 3]),
    row_signs=np.array([-1.0, 1, -1, -1, 1, 1]),
    column_signs=np.array([1.0, -1, -1, 1, 1]),
)
WIRES = {"row_ohm": 20, "column_ohm": 30, "compensation": "program"}


class Fixed:
    def __init__(self, placement, work=0):
        self.placement, self.work = placement, work

    def place(self, problem):
        return self.placement

    def multiply_adds(self, problem):
        return self.work


def born(programming, weights=WEIGHTS, **config):
    array = Crossbar(weights, config)
    array.inject(Fault("stuck_on", 2, 1))
    array.born_with_faults(weights, programming, np.ones(COLUMNS))
    return array


def stored_by_hand():
    stored = np.empty_like(WEIGHTS)
    for (i, j), weight in np.ndenumerate(WEIGHTS):
        sign = SHUFFLED.row_signs[i] * SHUFFLED.column_signs[j]
        stored[SHUFFLED.rows[i], SHUFFLED.columns[j]] = sign * weight
    return stored


@pytest.mark.parametrize("config", [{}, {"variation": 0.02, "wires": WIRES}])
def test_a_placed_array_reads_as_the_plain_one_behind_its_tables(config):
    placed = born(Fixed(SHUFFLED), **config)
    plain = born("compensated", stored_by_hand(), **config)
    volts = np.empty_like(INPUTS)
    volts[:, SHUFFLED.rows] = INPUTS * SHUFFLED.row_signs
    assert placed.conductances == pytest.approx(plain.conductances)
    expected = plain.read(volts)[:, SHUFFLED.columns] * SHUFFLED.column_signs
    assert placed.read(INPUTS) == pytest.approx(expected)
    assert placed.static_error(WEIGHTS).bias == pytest.approx(
        plain.static_error(stored_by_hand()).bias[SHUFFLED.columns]
    )

    def circuit(array, inputs):
        return [line for line in array.netlist(inputs).splitlines() if not line.startswith("*")]

    assert circuit(placed, INPUTS[0]) == circuit(plain, volts[0])


def test_a_transient_in_a_negated_row_meets_the_negated_input():
    negated = born(Fixed(Placement(row_signs=-np.ones(ROWS))))
    plain = born("compensated", -WEIGHTS)
    for array in (negated, plain):
        array.add_transients(1.0)
    outputs = negated.read(INPUTS)
    assert np.abs(outputs).max() > 10
    assert outputs == pytest.approx(plain.read(-INPUTS))


def test_writes_exchanges_spares_and_histories_keep_the_signs():
    array = born(Fixed(SHUFFLED), spares=1)
    access, rows = RowAccess(array, reads=2), np.arange(ROWS)
    lowest, highest = access.reach_at_birth()[:, 2, 0]
    assert (lowest, highest) == (-1, 0)  # Stuck on, in a negated row.
    array.move_to_spare(0, WEIGHTS[:, 0])
    access.exchange(0, 1)  # One of them is negated.
    access.write(rows[:2], WEIGHTS[:2])
    resumed = born("compensated", spares=1)
    resumed.resume(array.history())
    for matrix in (array.matrix(), access.read(rows), access.expected(rows, WEIGHTS)):
        assert matrix == pytest.approx(WEIGHTS)
    assert resumed.read(INPUTS) == pytest.approx(INPUTS @ WEIGHTS)


def test_an_entry_in_the_table_is_a_name(monkeypatch):
    class Reversing(Fixed):
        def place(self, problem):
            return Placement(rows=np.arange(len(problem.weights))[::-1])

    monkeypatch.setitem(PLACERS, "reversing", lambda: Reversing(None))
    assert born("reversing").routing.rows.tolist() == [5, 4, 3, 2, 1, 0]
    with pytest.raises(ValueError, match="'shufled' is not one of: plain, compensated"):
        born("shufled")


@pytest.mark.parametrize(
    ("placer", "message"),
    [
        (object(), "has no place"),
        (Fixed(None), "must give a Placement"),
        (Fixed(Placement(rows=np.zeros(ROWS))), "`rows` must hold each of the numbers"),
        (Fixed(Placement(columns=np.arange(ROWS))), "`columns` must hold each of the numbers"),
        (Fixed(Placement(row_signs=np.zeros(ROWS))), "`row_signs` must hold 6 numbers"),
        (Fixed(Placement(column_signs=[-1])), "`column_signs` must hold 5 numbers"),
        (Fixed(Placement(), work=np.nan), "multiply_adds must give a finite number"),
    ],
)
def test_a_faulty_placer_is_refused(placer, message):
    with pytest.raises(ValueError, match=message):
        born(placer)


def test_a_placer_must_repeat_itself(rng):
    class Restless(Fixed):
        def place(self, problem):
            return Placement(rows=rng.permutation(len(problem.weights)))

    with pytest.raises(ValueError, match="the same placement for the same problem"):
        checked_placer(Restless(None))
