"""Read a Liberty file: the area, the leakage, the loads, the delays and the energy of its cells."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from statistics import fmean

import numpy as np

from ecc.arrays import Floats
from sim.circuit.flow.liberty_syntax import NUMBER, Attribute, Group, parse
from sim.errors import InputError
from sim.files.text import decode, read_bytes

_LARGEST_BYTES = 2**30
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}
_SEPARATOR = re.compile(r"[\s,]+")


class Library:
    """A standard-cell library from a Liberty file, converted to pF, ns, pJ and mW."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = decode(read_bytes(path, _LARGEST_BYTES), path, fallback="latin-1")
        libraries = parse(text, path).all("library")
        if not (libraries and libraries[0].all("cell")):
            raise InputError(f"{path}: this is no Liberty file, since it has no library of cells")
        self._defaults = libraries[0].values
        (self._top,) = self._expanded(libraries[0])
        self.cells = {cell.name: cell for cell in self._top.all("cell")}
        templates = self._top.all("lu_table_template", "power_lut_template")
        self._templates = {(template.kind, template.name): template for template in templates}
        self._pf = self._unit("capacitive_load_unit", "1pf") / 1e-12
        self._ns = self._unit("time_unit", "1ns") / 1e-9
        self._volt = self._unit("voltage_unit", "1V")
        self.volts = self._supply() * self._volt

    @property
    def text(self) -> bytes:
        """The library's text, with its defaults and lists of pins expanded, as Yosys needs."""
        return "\n".join([*self._top.lines(), ""]).encode()

    @property
    def has_timing(self) -> bool:
        """Whether the library has timing tables and a supply voltage."""
        return bool(self.volts and self._top.all("lu_table_template"))

    def pins(self, cell: str, direction: str) -> dict[str, Group]:
        pins = self.cells[cell].all("pin")
        return {pin.name: pin for pin in pins if pin.values.get("direction") == direction}

    def area(self, cell: str) -> float:
        return self._number(self.cells[cell], "area")

    def leakage_mw(self, cell: str) -> float:
        """A cell's `cell_leakage_power`, or else its mean leakage over its states."""
        states = self.cells[cell].all("leakage_power")
        leakage = self._number(self.cells[cell], "cell_leakage_power") or _sum_over_supplies(
            (state, self._number(state, "value")) for state in states
        )
        return leakage * self._unit("leakage_power_unit", "1nW") / 1e-3

    def load_pf(self, pin: Group) -> float:
        return self._number(pin, "capacitance") * self._pf

    def delay_ns(self, pin: Group, load_pf: float, slew_ns: float) -> float:
        """An output pin's delay, as the mean over its timing arcs, rising and falling."""
        return self._ns * self._mean(pin, "timing", ("cell_rise", "cell_fall"), load_pf, slew_ns)

    def slew_ns(self, pin: Group, load_pf: float) -> float:
        """An output pin's transition time, for an ideal step at the input."""
        kinds = ("rise_transition", "fall_transition")
        return self._ns * max(self._mean(pin, "timing", kinds, load_pf, 0.0), 0.0)

    def internal_pj(self, pin: Group, load_pf: float, slew_ns: float) -> float:
        """The mean energy that is spent inside the cell when this pin changes."""
        kinds = ("rise_power", "fall_power", "power")
        mean = self._mean(pin, "internal_power", kinds, load_pf, slew_ns)
        return max(mean, 0.0) * self._pf * self._volt**2

    @cached_property
    def flip_flop(self) -> tuple[str, str, str]:
        """The smallest plain flip-flop: its name, its clock pin and its data pin."""
        for name in self._usable_cells:
            for state in self.cells[name].all("ff"):
                clock = state.values.get("clocked_on", "").strip("() \t")
                data = state.values.get("next_state", "").strip("() \t")
                if {clock, data} == self.pins(name, "input").keys():
                    return name, clock, data
        raise InputError(f"{self.path}: the library has no plain flip-flop")

    @property
    def buffer(self) -> str:
        """The smallest cell with one input and one output."""
        for name in self._usable_cells:
            if len(self.pins(name, "input")) == len(self.pins(name, "output")) == 1:
                return name
        raise InputError(f"{self.path}: the library has no buffer and no inverter")

    @property
    def _usable_cells(self) -> list[str]:
        """The cells that synthesis may choose, the smallest first."""
        usable = (
            name
            for name, cell in self.cells.items()
            if cell.values.get("dont_use") != "true" and not cell.all("bus", "bundle")
        )
        return sorted(usable, key=lambda name: (self.area(name), name))

    def _expanded(self, group: Group) -> Iterator[Group]:
        """Yield the group with its defaults filled in, once for each pin that it lists."""
        statements: list[Attribute | Group] = []
        for item in group.statements:
            statements.extend(self._expanded(item) if isinstance(item, Group) else [item])
        group = self._with_defaults(replace(group, statements=statements))
        if group.kind == "pin":
            yield from (replace(group, name=name) for name in _split_list(group.name))
        elif len(related := _split_list(group.values.get("related_pin", ""))) > 1:
            yield from (group.with_value("related_pin", f'"{name}"') for name in related)
        else:
            yield group

    def _with_defaults(self, group: Group) -> Group:
        if group.kind == "cell" and not group.all("leakage_power"):
            key = "cell_leakage_power"
            default = self._defaults.get("default_cell_leakage_power")
        elif group.kind == "pin":
            key = "capacitance"
            default = self._defaults.get(f"default_{group.values.get('direction')}_pin_cap")
            if edges := group.values.keys() & {"rise_capacitance", "fall_capacitance"}:
                default = repr(fmean(self._number(group, edge) for edge in edges))
        else:
            return group
        return group if key in group.values or not default else group.with_value(key, default)

    def _supply(self) -> float:
        """The nominal voltage, or else that of the default operating conditions, or else 0."""
        conditions = self._top.all("operating_conditions")
        default = self._defaults.get("default_operating_conditions")
        chosen = [group for group in conditions if group.name == default or len(conditions) == 1]
        nominal = self._number(self._top, "nom_voltage")
        return nominal or (self._number(chosen[0], "voltage") if chosen else 0.0)

    def _unit(self, key: str, usual: str) -> float:
        """The library's unit under `key`, in farads, seconds, volts or watts."""
        text = self._top.values.get(key, usual)
        match = re.fullmatch(rf"({NUMBER.pattern})[\s,]*([fpnum]?)[fsvw]", text.lower())
        if not match or float(match[1]) <= 0:
            raise InputError(f"{self.path}: cannot read `{key}`, which is {text!r}")
        return float(match[1]) * _PREFIXES[match[2]]

    def _number(self, group: Group, key: str) -> float:
        """The value under `key`, or 0 where there is none."""
        if not NUMBER.fullmatch(text := group.values.get(key, "0")):
            raise self._error(group, f"`{key}` must be a number, not {text[:40]!r}")
        return float(text)

    def _numbers(self, group: Group, key: str) -> list[float]:
        words = _split_list(group.values.get(key, ""))
        if wrong := [word for word in words if not NUMBER.fullmatch(word)]:
            raise self._error(group, f"`{key}` must hold numbers, not {wrong[0][:40]!r}")
        return list(map(float, words))

    def _error(self, group: Group, problem: str) -> InputError:
        return InputError(f"{self.path}:{group.line}: in {group.kind}({group.name}), {problem}")

    def _mean(
        self, pin: Group, group: str, kinds: tuple[str, ...], load_pf: float, slew_ns: float
    ) -> float:
        template_kind = "lu_table_template" if group == "timing" else "power_lut_template"
        load = load_pf / self._pf
        slew = slew_ns / self._ns
        return _sum_over_supplies(
            (arc, self._table_value(table, template_kind, load, slew))
            for arc in pin.all(group)
            for table in arc.all(*kinds)
        )

    def _table_value(self, table: Group, template_kind: str, load: float, slew: float) -> float:
        template = self._templates.get((template_kind, table.name), table)
        if template is table and table.name != "scalar":
            raise self._error(table, f"the library has no {template_kind} of that name")
        axes = []
        for axis in "123":
            if variable := template.values.get(f"variable_{axis}"):
                key = f"index_{axis}"
                index = self._numbers(table if key in table.values else template, key)
                if not index or (np.diff(index) <= 0).any():
                    raise self._error(table, f"`{key}` must be a list of rising numbers")
                axes.append((index, load if "capacitance" in variable else slew))
        values = np.array(self._numbers(table, "values"))
        shape = [len(index) for index, _ in axes]
        if len(values) != math.prod(shape):
            raise self._error(
                table, f"there are {len(values)} values for {math.prod(shape)} places"
            )
        values = values.reshape(shape)
        for index, at in axes:
            values = _interpolate_first_axis(values, index, at)
        return float(values)


def _split_list(text: str) -> list[str]:
    return [word for word in _SEPARATOR.split(text) if word]


def _sum_over_supplies(figures: Iterable[tuple[Group, float]]) -> float:
    """Average the values that belong to each power pin, and return the sum over those pins.

    `figures` pairs each value with the Liberty group that names its power pin.
    """
    by_supply = defaultdict(list)
    for group, figure in figures:
        by_supply[group.values.get("related_pg_pin")].append(figure)
    return sum(map(fmean, by_supply.values()))


def _interpolate_first_axis(values: Floats, index: list[float], at: float) -> Floats:
    """Interpolate linearly along the first axis, and extrapolate past its ends as OpenSTA does."""
    if len(index) == 1:
        return np.asarray(values[0])
    low = int(np.clip(np.searchsorted(index, at) - 1, 0, len(index) - 2))
    share = (at - index[low]) / (index[low + 1] - index[low])
    return np.asarray(values[low] + share * (values[low + 1] - values[low]))
