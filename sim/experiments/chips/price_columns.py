"""The price's columns of results.csv, and how they are gathered over a point's chips."""

from sim.campaign.tally import Tally
from sim.experiments.chips.settings import PRICED, PRICES
from sim.pipeline import Price
from sim.pipeline.energy import PARTS

# All chips of a point are built alike, so the one that needs most sets these columns.
_SET_BY_THE_LARGEST = ("area_", "most_corrected_")


def on_preset(column: str, preset: str) -> str:
    """The name of the column that has one of the `PRICES` on another preset."""
    return f"{column}_on_{preset}"


def price_columns(price: Price) -> dict[str, float | None]:
    """Convert a chip's price (energy, throughput, area) to columns of results.csv."""
    totals = ("energy_pj", "bare_energy_pj", "area_um2", "bare_area_um2")
    columns = {name: getattr(price, name) for name in (*PRICES, *totals)}
    columns |= {f"energy_{part}_pj": price.parts.get(part, 0.0) for part in PARTS}
    if "offset" in price.parts:  # Then every chip of its point has one.
        columns["energy_offset_pj"] = price.parts["offset"]
    for preset, there in price.presets.items():
        columns |= {on_preset(name, preset): getattr(there, name) for name in PRICES}
    return columns | {f"most_corrected_{kind}": most for kind, most in price.corrections.items()}


def count_price(tally: Tally, price: Price) -> None:
    """Add one chip's price to a tally."""
    for name, value in price_columns(price).items():
        if value is None:
            continue
        if name.startswith(_SET_BY_THE_LARGEST):
            tally.raise_peak(PRICED + name, value)
        else:
            tally.add(PRICED + name, value)


def count_memory(tally: Tally, price: Price) -> None:
    """Add one chip's stored bits, and the host's part of them, to a tally."""
    tally.add_unit("stored_bits", price.stored_bits)
    tally.add_unit("host_bits", price.host_bits)
