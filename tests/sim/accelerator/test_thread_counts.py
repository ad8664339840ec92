import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sim

HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}


def life(tiles, correction):
    """Every figure that a chip gives from its programming to a read after its repair."""
    rng = np.random.default_rng(0)
    inputs = rng.random((700, 200), dtype=np.float32)
    chip = sim.Accelerator(
        rng.standard_normal((200, 780)),
        crossbar=HARDWARE | tiles,
        decoder={"thresholds": "statistical", "correction": correction},
        code={"balance": False},
    )
    chip.calibrate(inputs)
    chip.inject(3, 7, "short", multiple=30)
    chip.inject_faults({"kind": "transient", "rate": 0.01})
    faulty = chip.read(inputs)
    assert (faulty.verdicts != -1).any()
    chip.repair(chip.diagnose(inputs, reference="weights"))
    baselines = [tile.calibration.baseline.offsets for tile in chip.tiles]
    return [
        *vars(faulty).values(),
        *baselines,
        chip.read(inputs).values,
        chip.read(inputs[0]).values,
    ]


@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
@pytest.mark.parametrize(
    ("tiles", "correction"), [({}, "recompute"), ({"rows": 100, "columns": 263}, "retry")]
)
def test_results_do_not_depend_on_the_number_of_threads(tiles, correction):
    with threadpool_limits(1, user_api="blas"):
        on_one = life(tiles, correction)
    with threadpool_limits(3, user_api="blas"):
        on_three = life(tiles, correction)
    for one, three in zip(on_one, on_three, strict=True):
        np.testing.assert_array_equal(one, three)
