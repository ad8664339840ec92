"""`python -m benchmarks.coverage_table DIR` turns a run of configs/wires.yaml or
configs/coverage.yaml into a table of the faults that are caught."""

import itertools
import sys
from collections.abc import Iterator

import sim
from benchmarks.timing import print_markdown
from sim.report.content import Row

MOSTLY = 0.8


def values_of(results: list[Row], *keys: str) -> Iterator[list[object]]:
    return (list(dict.fromkeys(row[key] for row in results)) for key in keys)


def verdict(proven: Row, statistical: Row) -> str:
    for letter, row in (("P", proven), ("S", statistical)):
        if (row["located_share"] or 0) >= MOSTLY:
            return letter
    # The two rows are the same chips, and diagnosis does not use the decoder.
    return "D" if (proven["large_cells_named_rate"] or 0) >= MOSTLY else "–"


def by_device(results: list[Row]) -> Iterator[list[str]]:
    keys = ("kind", "code.family", "crossbar.device", "crossbar.adc_bits")
    results = [row | {"kind": row["faults"]["kind"]} for row in results]
    rows = {(*(row[key] for key in keys), row["decoder.thresholds"]): row for row in results}
    kinds, families, devices, bits = values_of(results, *keys)
    yield ["Code", "Device", *(f"`{kind}`" for kind in kinds)]
    for family, device in itertools.product(families, devices):
        cells = (
            " ".join(
                verdict(*(rows[kind, family, device, b, t] for t in ("tight", "statistical")))
                for b in bits
            )
            for kind in kinds
        )
        yield [f"`{family}`", f"`{device}`", *cells]


def by_wires(results: list[Row]) -> Iterator[list[str]]:
    (sizes,) = values_of(results, "faults.multiple")
    yield ["Ω per segment", "Inputs", *(f"{size}×" for size in sizes), "Diagnosed"]
    for start in range(0, len(results), len(sizes)):
        rows = results[start : start + len(sizes)]
        named, large = (
            sum(row[key] for row in rows) for key in ("large_cells_named", "large_cells")
        )
        yield [
            str(rows[0]["crossbar.wires"].get("row_ohm", 0)),
            "a bit at a time" if rows[0]["crossbar.input_slices"] else "whole",
            *(f"{row['located_share']:.0%}" for row in rows),
            f"{named} of {large}",
        ]


if __name__ == "__main__":
    results = sim.load(sys.argv[1])
    print_markdown(
        list((by_wires if "crossbar.wires" in results.swept_keys else by_device)(results))
    )
