import sim

ROWS, COLUMNS, PARITY = 16, 10, 3


def test_the_baseline_and_the_sketch_take_sixteen_bits_a_number(rng):
    weights, inputs = rng.standard_normal((ROWS, COLUMNS)), rng.random((200, ROWS))
    chip = sim.Accelerator(weights, crossbar={"variation": 0.02}, decoder={"correction": "none"})
    chip.calibrate(inputs, baseline=False)
    assert chip.stored_bits() == 0
    # Two histograms of 61 bins, each line's size, and each column's peak with its row of 4 bits.
    n = COLUMNS + PARITY
    assert chip.stored_bits("syndromes") == 16 * (2 * 61 + ROWS + n) + (16 + 4) * n
    chip.calibrate(inputs)
    assert chip.stored_bits() == 16 * PARITY * ROWS
