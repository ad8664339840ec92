"""`python -m benchmarks.circuits [TABLE]...` prints figures of docs/how-to/transients.md,
docs/how-to/circuit.md and docs/reference/price.md."""

import sys
from collections.abc import Iterator
from typing import Any

import loky
import numpy as np

import ecc
from benchmarks.timing import print_markdown
from sim.campaign.workers import one_thread
from sim.config import examples, load_campaign
from sim.experiments.chips import price_story
from sim.files.yaml import read_document
from sim.report.numbers import percent

TRANSIENTS = examples.example("transients")
#: What each word is up against.
FAULTS = {
    "Transients in 1% of the reads": {"kind": "transient", "rate": 0.01},
    "in 20%": {"kind": "transient", "rate": 0.2},
    "One lasting short": {"kind": "short", "count": 1},
}
_RETRY = {"decoder.correction": "retry"}
_CHECKSUM = {"code.family": "detection"} | _RETRY
WAYS: dict[str, dict[str, Any]] = {
    "Retry after clipping": {"code.family": "none", "decoder": {"correction": "retry"}},
    "Checksum and retry": _CHECKSUM,
    "Shared D₁": {"code.family": "screened"},
    "Retry, then shared D₁": {"code.family": "screened"} | _RETRY,
    "Wired D₁": {"code.family": "construction1", "pipeline.wired": True},
    "Multiplying D₁": {"code.family": "construction1", "pipeline.decoder_lanes": 16},
    "Three copies, voted": {"code.family": "none", "decoder": {}, "crossbar.copies": 3},
}
VARIANTS: dict[str, dict[str, Any]] = {
    "As it is": {},
    "With one lane": {"pipeline.decoder_lanes": 1},
    "With the whole word at once": {"pipeline.decoder_lanes": 127},
    "At 45 nm": {"pipeline.node_nm": 45},
    "With no read-back": {"crossbar.parity_read_back": None},
    "With a baseline in its place": {"crossbar.parity_read_back": None, "calibration": {}},
    "Shorts of 10 times g_max": {"faults.multiple": 10},
}
#: A whole core of HERMES, whose 256×256 weights get three more columns for their parity.
HERMES = {
    "weights.random": {"rows": 256, "columns": 256},
    "crossbar.dac_bits": 8,
    "pipeline.preset": "hermes",
    "budget": {"chips": 20, "reads": 5000},
}
ON_HERMES: dict[str, dict[str, Any]] = {
    "Wired D₁": WAYS["Wired D₁"],
    "The same, with no faults": WAYS["Wired D₁"] | {"faults": []},
    "The same, with a baseline and recomputing": WAYS["Wired D₁"]
    | {"crossbar.parity_read_back": None, "calibration": {}, "decoder.correction": "recompute"},
    "Multiplying D₁": WAYS["Multiplying D₁"],
}
_HEADINGS = ["Caught", "Error", *price_story.PRICE_HEADINGS, "energy and area on `hermes`"]


def bits() -> Iterator[list[str]]:
    real, widths = ecc.construction1(n=129), range(4, 9)
    rounded = (ecc.Code(np.rint(real.H * (2 ** (width - 1) - 1))) for width in widths)
    yield ["Bits of H", *map(str, widths)]
    yield [
        "Δ/δ, by rounding alone",
        *(f"{ecc.D1Decoder(c, thresholds='tight').guarantee:,.0f}" for c in rounded),
    ]
    searched = (ecc.IntegerDecoder(ecc.quantize(real, width), 1.0) for width in widths)
    yield ["Δ/δ of `IntegerDecoder`, after the search", *(f"{d.guarantee:,.0f}" for d in searched)]


def figures(changes: dict[str, Any]) -> list[str]:
    """Those of the chips of configs/transients.yaml, with these changes in place of its cases."""
    config = {k: v for k, v in read_document(TRANSIENTS).data.items() if k != "cases"}
    point = load_campaign(config, changes).points[0][1]
    with one_thread():
        row = point.row(point.run(0, point.units))
    before, after = (
        row[f"error_{at}"] / row["error_healthy_bare"] for at in ("unprotected", "corrected")
    )
    caught = percent(row["caught_share"]) if row["caught_share"] else ""
    energy, _, area = price_story.price_cells(price_story.prices_on(row, "hermes"))
    prices = [*price_story.price_cells(row), f"{energy}, {area}"]
    return [caught, f"{before:.2f} to {after:.2f}", *prices]


def ways() -> Iterator[list[str]]:
    cases = [
        (name, way) for name in FAULTS for way in WAYS if "Multiplying" not in way or "1%" in name
    ]
    changes = [WAYS[way] | {"faults": FAULTS[name]} for name, way in cases]
    yield ["Faults", "Protection", *map(str.capitalize, _HEADINGS)]
    for case, cells in zip(cases, loky.get_reusable_executor().map(figures, changes), strict=True):
        yield [*case, *cells]


def checksum() -> Iterator[list[str]]:
    yield ["Checksum and retry", *map(str.capitalize, _HEADINGS)]
    for name, change in VARIANTS.items():
        yield [name, *figures(_CHECKSUM | change)]


def hermes() -> Iterator[list[str]]:
    yield ["On a core of HERMES", *map(str.capitalize, _HEADINGS[:-1])]
    for name, change in ON_HERMES.items():
        yield [name, *figures(HERMES | change)[:-1]]


if __name__ == "__main__":
    tables = {table.__name__: table for table in (bits, ways, checksum, hermes)}
    for name in sys.argv[1:] or tables:
        print_markdown(list(tables[name]()))
