"""What any verdict asks of a protection: its name, its kind, and whether it is cheap."""

from sim.experiments.chips.comparison import Entry
from sim.experiments.chips.price_story import prices_on
from sim.experiments.chips.settings import CODE_NAMES, PRICES
from sim.pipeline.presets import PRESETS
from sim.report.content import Row
from sim.report.numbers import listed

# Protection is cheap if it costs at most this share of the energy, the throughput and the area.
_CHEAP = 0.1


def subject_of(entry: Entry) -> str:
    """Name a protection so that it can open a sentence: "The code" or "Protection by ..."."""
    first = entry.protection.techniques[0]
    if first.key == "code" and first.setting.family not in CODE_NAMES:
        return f"The {entry.label}"
    return f"Protection by {entry.label}"


def locates(entry: Entry) -> bool:
    """Whether the protection has a code that can locate an error, which a checksum cannot."""
    code = entry.protection.setting("code")
    return code is not None and code.family != "detection"


def is_cheap(row: Row) -> bool:
    return all(row.get(name) is not None and row[name] <= _CHEAP for name in PRICES)


def on_other_presets(row: Row) -> list[str]:
    """A sentence on the presets on which the price would be judged otherwise, if there are any."""
    prices = {name: prices_on(row, name) for name in PRESETS}
    is_cheap_here = is_cheap(row)
    others = [
        PRESETS[name].title
        for name, there in prices.items()
        if None not in there.values() and is_cheap(there) != is_cheap_here
    ]
    if not others:
        return []
    if is_cheap_here:
        return [f"On {listed(others)} it costs over {_CHEAP:.0%} in energy, throughput or area."]
    return [f"It is worth it on {listed(others)}, where each cost is at most {_CHEAP:.0%}."]


def cost_of(entry: Entry) -> tuple[float, float]:
    """The key by which ties are broken: the added energy, and then the added area."""
    return rounded_energy(entry), entry.row.get("area_cost") or 0


def energy_of(entry: Entry) -> float:
    return float(entry.row.get("energy_cost") or 0)


def rounded_energy(entry: Entry) -> float:
    """The added energy to the nearest percentage point, so that nearly equal prices tie."""
    return round(energy_of(entry), 2)
