"""Time and energy of runs that are small enough to work out by hand."""

import numpy as np
import pytest
from support import measure

PARITY = 3


def throughput(rows=16, reads=5, baseline=True, **pipeline):
    return measure(
        "throughput",
        weights={"random": {"rows": rows, "columns": 10}},
        code={"balance": False},
        crossbar={"variation": 0.02, "adc_bits": 8},
        calibration={"reads": 200, "baseline": baseline},
        pipeline=pipeline,
        budget={"reads": reads},
    )


@pytest.mark.parametrize("model", ["operations", "circuit"])
def test_each_offset_of_a_baseline_is_read_multiplied_and_added(model):
    offsets = PARITY * 16
    read = 5 * 16 / 32 * np.sqrt(16 * offsets / 65536)
    expected = offsets * (read + 0.2 * 16 / 8 + 0.1 * (16 + 8 + np.log2(offsets)) / 32)
    with_it, without = (throughput(baseline=each, decoder=model) for each in (True, False))
    assert (with_it["energy_baseline_pj"], without["energy_baseline_pj"]) == (
        pytest.approx(expected),
        0,
    )
    assert with_it["energy_pj"] - without["energy_pj"] == pytest.approx(expected, rel=0.1)


def test_reads_that_come_too_fast_each_wait_longer_than_the_last():
    # One comes every 50 ns, and the array takes 100 ns for it.
    row = throughput(reads=21, arrivals={"kind": "periodic", "rate_per_us": 20})
    alone = throughput(arrivals={"kind": "periodic", "rate_per_us": 1})["latency_p50_ns"]
    assert row["reads_per_us"] == pytest.approx(10)
    assert row["mean_wait_ns"] == pytest.approx(10 * 50)
    for share in (50, 95, 99):
        assert row[f"latency_p{share}_ns"] == pytest.approx(alone + share / 100 * 20 * 50)
