"""`python -m benchmarks.accuracy` prints the tables on balancing, shorts and false alarms.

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


def resnet_block() -> Floats:
    trained = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
    return trained["fc.weight"].T[:128, :126]


def main() -> None:
    blocks = {"ResNet-18": resnet_block(), "Gaussian": GAUSSIAN}
    with one_thread():
        print_markdown(list(balancing(blocks | {"uniform": RNG.uniform(-1, 1, (128, 126))})))
        for table in (shorts(blocks), false_alarms()):
            print_markdown(list(table))


if __name__ == "__main__":
    main()
