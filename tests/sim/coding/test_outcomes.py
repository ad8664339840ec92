import numpy as np
import pytest

from sim.coding import outcomes


@pytest.mark.parametrize(
    ("named", "sizes", "too_noisy", "expected"),
    [  # Columns 3, 5 and 7 hold the sizes. Δ = 10, τ = 2 and σ = 1.
        ([-1, -1], [0, 0, 0], False, "clean"),
        ([3, -1], [0, 0, 0], False, "false_alarm violations"),
        ([-2, -1], [0, 0, 0], True, "false_alarm out_of_model"),
        ([-1, -1], [9, 0, 0], False, "missed"),
        ([-1, -1], [-11, 0, 0], False, "missed above_guarantee violations"),
        ([3, -1], [11, 2, 0], False, "located above_guarantee"),
        ([3, -1], [2, 11, 0], False, "located above_guarantee violations"),
        ([3, 5], [1, 2, 0], False, "located all_located"),
        ([3, 4], [1, 2, 0], False, "mislocated violations"),
        ([3, 4], [1, 2, 3], False, "mislocated"),
        ([-2, -1], [1, 2, 0], False, "flagged violations"),
        ([-2, -1], [11, 2, 3], False, "flagged above_guarantee"),
        ([4, -1], [11, 0, 0], True, "mislocated out_of_model"),
    ],
)
def test_a_word_is_judged_by_definition_1(named, sizes, too_noisy, expected):
    arrays = ([named], [[3, 5, 7]], np.array([sizes], float), [too_noisy])
    judgements = outcomes.judge(*map(np.array, arrays), 10.0, 2, 1)
    assert outcomes.describe(judgements[0]) == expected.split()
    counted = {name for name, count in outcomes.count(judgements).items() if count}
    assert counted == {"trials", *expected.split()}
