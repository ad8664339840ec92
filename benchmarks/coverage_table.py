"""`python -m benchmarks.coverage_table DIR` turns a run of configs/coverage.yaml into the tables of
docs/coverage.md."""

import itertools
import sys

import sim
from benchmarks.timing import print_markdown
from sim.report.content import Row

MOSTLY = 0.8


def verdict(proven: Row, statistical: Row) -> str:
    for letter, row in (("P", proven), ("S", statistical)):
        if (row["located_share"] or 0) >= MOSTLY:
            return letter
    # The two rows are the same chips, and diagnosis does not use the decoder.
    return "D" if (proven["large_cells_named_rate"] or 0) >= MOSTLY else "–"


def main(folder: str) -> None:
    keys = ("faults.kind", "code.family", "crossbar.device", "crossbar.adc_bits")
    results = [row | {"faults.kind": row["faults"]["kind"]} for row in sim.load(folder)]
    rows = {(*(row[key] for key in keys), row["decoder.thresholds"]): row for row in results}
    kinds, families, devices, bits = (list(dict.fromkeys(r[key] for r in results)) for key in keys)
    for kind in kinds:
        print(f"### `{kind}`\n")
        table = [["Code", "Device", *map(str, bits)]]
        for family, device in itertools.product(families, devices):
            pairs = (
                [rows[kind, family, device, b, t] for t in ("tight", "statistical")] for b in bits
            )
            table.append([f"`{family}`", f"`{device}`", *itertools.starmap(verdict, pairs)])
        print_markdown(table)


if __name__ == "__main__":
    main(sys.argv[1])
