"""A pretrained sentiment model on faulty chips: how often does it agree with the float model?

    pip install ".[nn]" transformers
    python examples/distilbert.py

It downloads the model (270 MB) from huggingface.co, and takes about seven minutes a chip.
"""

import argparse
import itertools
import random
from collections import Counter

import torch
from transformers import AutoModelForSequenceClassification, AutoTokenizer

import sim

MODEL = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"
SUBJECTS = ("The film", "This sequel", "Her debut", "The script", "The cast", "The last act")
VERBS = ("is", "feels", "turns out", "was, in the end,")
OPINIONS = (
    *("wonderful", "warm and clever", "a real delight", "better than I expected", "never dull"),
    *("dreadful", "slow and clumsy", "a waste of time", "worse than I feared", "hardly exciting"),
)
ENDINGS = (".", ", to be honest.", " from start to finish.", ", and my friends agreed.")
TEST_SENTENCES, TUNING_SENTENCES = 200, 400


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--chips", type=int, default=1, help="how many chips to try")
    parser.add_argument("--rate", type=float, default=1e-5, help="shorts per device")
    options = parser.parse_args()

    # Agreement needs no labels, so sentences from a template will do.
    parts = itertools.product(SUBJECTS, VERBS, OPINIONS, ENDINGS)
    sentences = [f"{subject} {verb} {opinion}{end}" for subject, verb, opinion, end in parts]
    random.Random(0).shuffle(sentences)
    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    test, tuning = (
        tokenizer(part, padding=True, return_tensors="pt", return_token_type_ids=False)
        for part in (sentences[:TEST_SENTENCES], sentences[-TUNING_SENTENCES:])
    )
    model = AutoModelForSequenceClassification.from_pretrained(MODEL).eval()
    torch.set_grad_enabled(False)
    expected = model(**test).logits.argmax(dim=1)

    def agreement(converted: torch.nn.Module) -> str:
        return f"{(converted(**test).logits.argmax(dim=1) == expected).float().mean():.1%}"

    print(f"Agreement with the float model on {TEST_SENTENCES} sentences:")
    for seed in range(options.chips):
        converted = sim.nn.convert(
            model,
            decoder={"thresholds": "statistical"},
            crossbar={"rows": 256, "columns": 259, "spares": 4, "adc_bits": 10}
            | {"variation": 0.005, "read_noise": 0.002},
            seed=seed,
        )
        sim.nn.calibrate(converted, tuning)
        figures = {"healthy": agreement(converted)}
        faults = sim.nn.inject(converted, {"kind": "short", "rate": options.rate})
        with sim.nn.uncorrected(converted):
            figures["uncorrected"] = agreement(converted)
        figures["corrected"] = agreement(converted)
        actions: Counter[str] = Counter()
        for _ in range(2):  # The first round removes the shorts that hide others.
            repairs = sim.nn.repair(converted, sim.nn.diagnose(converted, tuning))
            actions.update(repair.action for layer in repairs.values() for repair in layer)
        figures["repaired"] = agreement(converted)
        summary = ", ".join(f"{name} {share}" for name, share in figures.items())
        print(f"chip {seed}, {sum(map(len, faults.values())):,} shorts: {summary}")
        print(
            "  columns", ", ".join(f"{action}: {n:,}" for action, n in actions.items()), flush=True
        )
    digital = [row["layer"] for row in sim.nn.report(converted) if not row["analog"]]
    print("Left digital:", ", ".join(digital))


if __name__ == "__main__":
    main()
