"""`python -m benchmarks.accuracy` prints the measured figures of docs/chips.md and diagnosis.md.

It downloads timm/resnet18.a1_in1k for a trained layer, and so needs `huggingface_hub`.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file

import ecc
import sim
from benchmarks.timing import duration, print_markdown
from ecc.arrays import Floats
from sim.campaign.workers import one_thread
from sim.experiments.workload import InputsConfig

READS = 16_384
HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
RNG = np.random.default_rng(1)
GAUSSIAN = RNG.standard_normal((128, 126))


def balancing(blocks: dict[str, Floats]) -> Iterator[list[str]]:
    yield ["Weights", "Before", "After", "Time"]
    code = ecc.construction1(129)
    ecc.balance(code, GAUSSIAN)  # Compile first.
    for name, weights in blocks.items():
        start = time.perf_counter()
        balanced = ecc.balance(code, weights)
        seconds = time.perf_counter() - start
        peaks = (
            np.abs(weights @ c.parity_part).max() / np.abs(weights).max() for c in (code, balanced)
        )
        yield [name, *(f"{peak:.2f}" for peak in peaks), duration(seconds)]


def shorts(blocks: dict[str, Floats]) -> Iterator[list[str]]:
    yield ["Weights", "Shorts located", "Error unprotected", "Corrected", "Stuck-on located"]
    for name, weights in blocks.items():
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "w.npy"), weights)
            changes = {"weights": {"file": f"{folder}/w.npy"}, "decoder.thresholds": "paper"}
            config = Path(__file__).parent.parent / "configs" / "fault_injection.yaml"
            short, _, stuck = sim.run(config, folder, overrides=changes, workers=1, progress=False)
        errors = (f"{short[f'error_{phase}']:.3g}" for phase in ("unprotected", "corrected"))
        yield [name, f"{short['located_share']:.1%}", *errors, f"{stuck['located_share']:.1%}"]


def false_alarms() -> Iterator[list[str]]:
    yield ["Requested", "Alarms in 10⁶ fresh reads, on five chips"]
    for rate in (1e-3, 1e-4):
        counts = []
        for seed in range(5):
            decoder = {"thresholds": "statistical", "false_alarm": rate}
            chip = sim.Accelerator(GAUSSIAN, decoder=decoder, crossbar=HARDWARE, seed=seed)
            chip.calibrate(RNG.random((READS, 128)))
            batches = (chip.read(RNG.random((50_000, 128))).verdicts for _ in range(20))
            counts.append(sum(np.count_nonzero(verdicts != ecc.CLEAN) for verdicts in batches))
        yield [f"{rate:g}", ", ".join(f"{count:,}" for count in counts)]


def diagnose_chips(
    chips: int,
    *,
    code: dict[str, object] | None = None,
    inputs: str = "uniform",
    variation: float = 0.02,
    baseline: bool = True,
    per_row: int = 1,
) -> list[str]:
    """Sixteen cells stick on, each then off by at least half of full scale."""

    def draw(count: int = READS) -> Floats:
        return InputsConfig(distribution=inputs).draw(count, 128, RNG)

    right = wrong = undecided = silent = 0
    ratios = []
    for seed in range(chips):
        hardware = HARDWARE | {"variation": variation}
        chip = sim.Accelerator(GAUSSIAN, code=code, crossbar=hardware, seed=seed)
        chip.calibrate(draw(), baseline=baseline)
        silent += not chip.diagnose(draw())
        probe, low = draw(2000), 0.5 * chip.weight_scale >= GAUSSIAN
        healthy = np.linalg.norm(chip.read(probe).values - probe @ GAUSSIAN)
        cells = {
            (row, column)
            for row in RNG.choice(128, 16 // per_row, replace=False)
            for column in RNG.choice(np.flatnonzero(low[row]), per_row, replace=False)
        }
        for row, column in cells:
            chip.inject(row, column, "stuck_on")
        found = chip.diagnose(draw())
        named = {(cell.row, cell.column) for cell in found}
        right, wrong = right + len(named & cells), wrong + len(named - cells)
        undecided += len(found.unexplained_rows) + len(found.ambiguous_rows)
        chip.repair(found)
        ratios.append(np.linalg.norm(chip.read(probe).values - probe @ GAUSSIAN) / healthy)
    counts = (f"{right:,} of {16 * chips:,}", str(wrong), str(undecided), f"{silent} of {chips}")
    return [*counts, f"{np.mean(ratios):.3f} (worst {max(ratios):.3f})"]


def diagnosis() -> Iterator[list[str]]:
    yield ["Case", "Named", "Misnamed", "Rows undecided", "Healthy chips silent", "Error after"]
    yield ["with a baseline", *diagnose_chips(100)]
    yield ["ReLU-like inputs", *diagnose_chips(25, inputs="relu")]
    for variation in (0.02, 0.01, 0.005):
        label = f"no baseline, {variation:.1%} variation"
        yield [label, *diagnose_chips(25, variation=variation, baseline=False)]
    packing = {"family": "packing", "r": 8}
    yield ["no baseline, `packing`, r = 8", *diagnose_chips(25, code=packing, baseline=False)]
    yield ["two cells in each row", *diagnose_chips(25, per_row=2)]
    yield ["the same, `packing`, r = 8", *diagnose_chips(25, code=packing, per_row=2)]


def main() -> None:
    trained = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
    blocks = {"ResNet-18": trained["fc.weight"].T[:128, :126], "Gaussian": GAUSSIAN}
    with one_thread():
        print_markdown(list(balancing(blocks | {"uniform": RNG.uniform(-1, 1, (128, 126))})))
        for table in (shorts(blocks), false_alarms(), diagnosis()):
            print_markdown(list(table))


if __name__ == "__main__":
    main()
