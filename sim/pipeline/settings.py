"""The `pipeline` section: the time, the energy and the area of each part of a chip."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from crossbar import SettingError, Settings
from crossbar.settings import Called
from sim.accelerator import HardwareConfig
from sim.accelerator.memory import Widths
from sim.circuit.model import Figures
from sim.circuit.scaling import NodeNm, Process
from sim.pipeline.logic import Logic


@dataclass(frozen=True)
class Analog:
    """The times, energies and areas of a chip's analog stages, and its clock.

    None for `adc_count` means an ADC per column; for an energy or an area, that there is no figure.
    """

    dac_ns: float
    read_ns: float
    hold_ns: float
    adc_ns: float
    adc_count: int | None
    clock_ghz: float
    dac_pj: float | None = None
    cell_pj: float | None = None
    adc_pj: float | None = None
    dac_um2: float | None = None
    cell_um2: float | None = None
    adc_um2: float | None = None


# The bits of the converters that the presets' figures are for.
_PRESET_DAC_BITS, _PRESET_ADC_BITS = 1, 8
# The number of devices in the cell that they are for.
_PRESET_DEVICES = 2
# docs/reference/price.md gives the sources. Neither states a time for the DAC or the
# sample-and-hold, nor HERMES one for a conversion, so each of those is given one clock cycle.
PRESETS = {
    "isaac": Analog(
        dac_ns=1 / 1.2,
        read_ns=100.0,
        hold_ns=1 / 1.2,
        adc_ns=1 / 1.28,
        adc_count=1,
        clock_ghz=1.2,
        dac_pj=0.5 * 100 / 128,
        cell_pj=0.3 * 100 / 128**2,
        adc_pj=2 / 1.28,
        dac_um2=0.166,
        cell_um2=_PRESET_DEVICES * 4 * 0.032**2,
        adc_um2=1200.0,
    ),
    "hermes": Analog(1.0, 133.0, 1.0, 1.0, None, 1.0),
    "hermes_4phase": Analog(1.0, 520.0, 1.0, 1.0, None, 1.0),
}
# A `type` statement would hide the choices from `get_args` and from the config reference.
PresetName: TypeAlias = Literal[tuple(PRESETS)]  # type: ignore[valid-type]  # noqa: UP040


class Arrivals(Settings):
    """When inputs arrive at the readout pipeline."""

    kind: Literal["saturated", "periodic", "poisson"] = "saturated"
    """As fast as the pipeline takes them, at even intervals, or at random."""
    rate_per_us: Annotated[float | None, Called("arrivals per µs", "{} arrivals per µs")] = Field(
        default=None, gt=0
    )
    """Reads per µs, for `periodic` and `poisson`."""

    @model_validator(mode="after")
    def _rate_fits_the_kind(self) -> Self:
        if self.kind == "saturated":
            self.refuse_unused("when arrivals are saturated", "rate_per_us")
        elif self.rate_per_us is None:
            raise SettingError("kind", f"{self.kind} arrivals need `rate_per_us`")
        return self


class Measured(Settings):
    """A circuit's figures in your own library, as `crossbar-ecc circuit --liberty` prints them."""

    design: str
    """The circuit that they are of, in the command's own words. The chip must have that one."""
    node_nm: NodeNm
    """The library's process node, in nm."""
    volts: float = Field(gt=0)
    """The library's supply, in V."""
    area_um2: float = Field(ge=0)
    """Area of the whole circuit, in µm²."""
    clock_mhz: float = Field(gt=0)
    """Its highest clock, in MHz."""
    clean_pj: float = Field(default=0.0, ge=0)
    """Energy of a clean word, in pJ."""
    hit_pj: float = Field(default=0.0, ge=0)
    """Energy that locating adds to a word, in pJ."""
    scan_pj: float = Field(default=0.0, ge=0)
    """Energy of a word of a scan, in pJ."""
    leakage_mw: float = Field(default=0.0, ge=0)
    """Leakage of the whole circuit, in mW. It is charged as it is, for the time of a read."""

    @model_validator(mode="after")
    def _can_be_scaled(self) -> Self:
        if not self.process.is_covered:
            raise SettingError("volts", f"is beyond what the scaling covers at {self.node_nm} nm")
        return self

    @property
    def process(self) -> Process:
        return Process(self.node_nm, self.volts)

    @property
    def figures(self) -> Figures:
        return Figures(*(getattr(self, name) for name in Figures._fields))


class PipelineConfig(Settings):
    """The figures that a chip's price is worked out from. An analog one that is left out comes
    from the preset. The [price](price.md#the-figures) gives the source of each."""

    preset: Annotated[PresetName, Called("timing", "the timing of {}")] = "isaac"
    """The chip whose figures fill in what is left out."""
    arrivals: Arrivals = Arrivals()
    """When inputs come."""
    queue_depth: int = Field(default=4, ge=1)
    """Number of words that fit in each digital queue: before the DAC, decoder and correction."""
    dac_ns: float | None = Field(default=None, ge=0)
    """Time to set up the inputs, in ns."""
    read_ns: float | None = Field(default=None, gt=0)
    """Time of one read of the array, in ns."""
    hold_ns: float | None = Field(default=None, ge=0)
    """Time of the sample-and-hold, in ns."""
    adc_ns: float | None = Field(default=None, ge=0)
    """Time of one conversion, in ns."""
    adc_count: int | None = Field(default=None, ge=1)
    """Number of ADCs that a tile's columns share."""
    clock_ghz: float | None = Field(default=None, gt=0)
    """The digital clock, in GHz. A circuit that cannot meet it runs at its own highest."""
    decoder: Annotated[Literal["operations", "circuit"], Called("cost model", "costs by {}")] = (
        "operations"
    )
    """Charge the decoder a count of operations for every word, or what its circuit does. The
    chip then decodes in integers. `recommend` takes `circuit` wherever there is one."""
    decoder_lanes: Annotated[int, Called("decoder lanes", "decoder lanes at {}")] = Field(
        default=16, ge=1
    )
    """Operations per cycle in a tile's decoder, or samples per cycle in its circuit."""
    wired: Annotated[bool, Called("H as wired constants", "H wired in: {}")] = False
    """Whether a circuit of D₁ on every word has H as wired constants, in place of multipliers."""
    tiles_per_decoder: Annotated[
        int, Called("tiles to a decoder", "one decoder for every {} tile(s)")
    ] = Field(default=16, ge=1, le=1024)
    """Number of tiles that share one circuit, for the `screened` code's hits and for scans."""
    search_lanes: int = Field(default=1, ge=1)
    """Columns that a wired or a shared circuit tries in each cycle of a search."""
    node_nm: Annotated[NodeNm, Called("process node", "logic at {} nm", "nm")] = 32
    """The process node that a circuit's figures are scaled to, in nm. ISAAC's is 32."""
    measured: Measured | None = None
    """If given, these figures of a circuit take the place of the fitted model's."""
    correction_lanes: int = Field(default=1, ge=1)
    """Multiply-adds per cycle in a tile's correction and repairs. The default is an assumption."""
    dac_pj: float | None = Field(default=None, ge=0)
    """Energy to drive one row for one read, in pJ. Left out: the preset's, times the DAC's bits."""
    cell_pj: float | None = Field(default=None, ge=0)
    """Energy of one weight in one read, in pJ. Left out: the preset's, by its number of devices."""
    adc_pj: float | None = Field(default=None, ge=0)
    """Energy of one conversion, in pJ. Left out: the preset's, scaled by `adc_growth`."""
    operation_pj: float = Field(default=0.25, ge=0)
    """Energy of one of the decoder's operations, in pJ, under `operations`."""
    adc_growth: float = Field(default=2.0, ge=1, le=16)
    """Factor by which each bit beyond 8 raises the energy and the area of the preset's ADC."""
    add_pj: float = Field(default=Logic.add_pj, ge=0)
    """Energy of adding 16 bits, in pJ."""
    multiply_pj: float = Field(default=Logic.multiply_pj, ge=0)
    """Energy of multiplying 8 bits by 8, in pJ."""
    memory_pj: float = Field(default=Logic.memory_pj, ge=0)
    """Energy of reading one bit of an 8 kB memory, in pJ."""
    host_pj: float = Field(default=8.0, ge=0)
    """Energy of moving one bit between the chip and its host, in pJ."""
    write_pj: float = Field(default=500.0, ge=0)
    """Energy of writing and verifying one device, in pJ."""
    write_ns: float = Field(default=56_000.0, ge=0)
    """Time of writing and verifying one device, in ns."""
    spread_over_reads: float = Field(default=1e9, ge=1)
    """Number of reads that share the cost of programming, calibration, diagnosis and repair."""
    dac_um2: float | None = Field(default=None, ge=0)
    """Area of one row's DAC, in µm². Left out: the preset's, times the DAC's bits."""
    cell_um2: float | None = Field(default=None, ge=0)
    """Area of one weight's devices, in µm². Left out: the preset's, by their number."""
    adc_um2: float | None = Field(default=None, ge=0)
    """Area of one ADC, in µm². Left out: the preset's, scaled by `adc_growth`."""
    adder_um2: float = Field(default=Logic.adder_um2, ge=0)
    """Area of an adder of 16 bits, in µm²."""
    multiplier_um2: float = Field(default=Logic.multiplier_um2, ge=0)
    """Area of a multiplier of 8 bits by 8, in µm²."""
    memory_um2: float = Field(default=83_000 / (64 * 8192), ge=0)
    """Area of one stored bit, in µm²."""
    weight_bits: int = Field(default=Widths().weight, ge=1, le=64)
    """Bits of a weight in a digital copy. The width is charged, but nothing is rounded to it."""
    number_bits: int = Field(default=Widths().number, ge=1, le=64)
    """Bits of any other stored number. The width is charged, but nothing is rounded to it."""

    @model_validator(mode="after")
    def _prices_fit_the_model(self) -> Self:
        if self.decoder == "circuit":
            self.refuse_unused("for a circuit, whose operations go by their widths", "operation_pj")
        else:
            of_circuits = ("wired", "tiles_per_decoder", "search_lanes", "node_nm", "measured")
            self.refuse_unused("without `decoder: circuit`", *of_circuits)
        return self

    @property
    def process(self) -> Process:
        return Process(self.node_nm)

    def analog(self, hardware: HardwareConfig) -> Analog:
        """Return the analog stages' times, energies and areas, scaled to `hardware`.

        An ideal converter is costed as the preset's converter.
        """
        return _remembered_analog(self, hardware, hardware.build_mapping().devices)

    def _analog(self, hardware: HardwareConfig, devices_per_cell: int) -> Analog:
        preset = PRESETS[self.preset]
        slices = hardware.input_slices
        dac = (slices.bits if slices else hardware.dac_bits or _PRESET_DAC_BITS) / _PRESET_DAC_BITS
        adc = self.adc_growth ** ((hardware.adc_bits or _PRESET_ADC_BITS) - _PRESET_ADC_BITS)
        cell = devices_per_cell / _PRESET_DEVICES
        scaled = {
            name: factor * figure
            for name, factor in {
                "dac_pj": dac,
                "dac_um2": dac,
                "cell_pj": cell,
                "cell_um2": cell,
                "adc_pj": adc,
                "adc_um2": adc,
            }.items()
            if (figure := getattr(preset, name)) is not None
        }
        given = self.changed(*(field.name for field in fields(Analog)))
        return replace(preset, **scaled | {name: getattr(self, name) for name in given})

    def logic(self) -> Logic:
        return Logic(**{field.name: getattr(self, field.name) for field in fields(Logic)})

    def widths(self, hardware: HardwareConfig) -> Widths:
        return Widths(self.weight_bits, self.number_bits).on(hardware)


_remembered_analog = lru_cache(maxsize=16)(PipelineConfig._analog)
