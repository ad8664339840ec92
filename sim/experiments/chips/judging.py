"""What any verdict asks of a protection: its name, its kind, and its cost."""

from sim.experiments.chips.comparison import Entry

#: What ends a sentence that the 95% intervals do not support.
TOO_FEW = "but the chips are too few to be sure"
_COPIES = "crossbar.copies"


def subject_of(entry: Entry) -> str:
    """Name a protection as a singular subject that can open a sentence, such as "The code"."""
    name = name_of(entry)
    # "Using 3 copies, voted" needs a comma to close its aside.
    is_aside = entry.protection.keys[-1] == _COPIES and entry.label == entry.protection.name
    return name[0].upper() + name[1:] + "," * is_aside


def name_of(entry: Entry) -> str:
    """Name a protection inside a sentence, as "the code" or "using 3 copies, voted"."""
    first = entry.protection.techniques[0]
    if first.key == "code":
        return f"the {entry.label}"
    is_plural = first.key == _COPIES or first.setting == "placed_rows"
    return f"using {entry.label}" if is_plural else entry.label


def locates(entry: Entry) -> bool:
    """Whether the protection has a code that can locate an error, which a checksum cannot."""
    code = entry.protection.setting("code")
    return code is not None and code.family != "detection"


def cost_of(entry: Entry) -> tuple[float, float]:
    """The key by which ties are broken: the added energy, and then the added area."""
    return rounded_energy(entry), entry.row.get("area_cost") or 0


def energy_of(entry: Entry) -> float:
    return float(entry.row.get("energy_cost") or 0)


def rounded_energy(entry: Entry) -> float:
    """The added energy to the nearest percentage point, so that nearly equal prices tie."""
    return round(energy_of(entry), 2)
