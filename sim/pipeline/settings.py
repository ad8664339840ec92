"""The `pipeline` section: the time, the energy and the area of each part of a chip."""

from dataclasses import fields, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from crossbar import SettingError, Settings
from crossbar.settings import Called
from sim.accelerator import HardwareConfig
from sim.accelerator.memory import Widths
from sim.circuit.model import Figures
from sim.circuit.scaling import NodeNm, Process
from sim.pipeline.logic import REFERENCE_PROCESS, Logic
from sim.pipeline.presets import PRESETS, Analog, PresetName

# What only a preset sets.
_FIXED = ("rest_pj", "rest_um2", "holds_outputs")
# The keys that give a chip's own figures, which do not carry over to another preset.
_ANALOG_KEYS = tuple(field.name for field in fields(Analog) if field.name not in _FIXED)
_LOGIC_KEYS = tuple(field.name for field in fields(Logic))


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
    from the preset, and a digital one is scaled from 32 nm to `node_nm`. The
    [price](price.md#the-figures) gives the source of each."""

    preset: Annotated[PresetName, Called("preset", "the preset {}")] = "isaac"
    """The [chip](price.md#the-presets) whose figures fill in what is left out. `isaac` is a bare
    array with its converters, and the others are whole cores."""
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
    scans_on_host: Annotated[bool, Called("scans on the host", "scans on the host: {}")] = False
    """Whether the host does the scans' arithmetic even though the decoder is a circuit. That saves
    area, and takes the link to the host."""
    search_lanes: int = Field(default=1, ge=1)
    """Columns that a wired or a shared circuit tries in each cycle of a search."""
    node_nm: Annotated[NodeNm, Called("process node", "logic at {} nm", "nm")] = 32
    """The process node of all digital logic and memory, in nm. Left out: the preset's. It
    does not change the analog parts."""
    measured: Measured | None = None
    """If given, these figures of a circuit take the place of the fitted model's."""
    correction_lanes: int = Field(default=1, ge=1)
    """Multiply-adds per cycle in a tile's correction and repairs. The default is an assumption."""
    dac_pj: float | None = Field(default=None, ge=0)
    """Energy to drive one row for one read, in pJ. Left out: the preset's, times the DAC's bits."""
    cell_pj: float | None = Field(default=None, ge=0)
    """Energy of one weight in one read, in pJ. Left out: the preset's, by its number of devices."""
    read_volts: Annotated[float | None, Called("read voltage", "reads at {} V", "V")] = Field(
        default=None, gt=0, le=10
    )
    """Voltage of a full-scale input, in V. With it, the array's energy follows its conductances and
    inputs by Ohm's law, in place of `cell_pj`."""
    adc_pj: float | None = Field(default=None, ge=0)
    """Energy of one conversion, in pJ. Left out: the preset's, scaled by `adc_growth`."""
    operation_pj: float = Field(default=Logic.operation_pj, ge=0)
    """Energy of one of the decoder's operations, in pJ, under `operations`."""
    adc_growth: float = Field(default=2.0, ge=1, le=16)
    """Factor by which each further bit raises the energy and the area of the preset's ADC."""
    add_pj: float = Field(default=Logic.add_pj, ge=0)
    """Energy of adding 16 bits, in pJ."""
    multiply_pj: float = Field(default=Logic.multiply_pj, ge=0)
    """Energy of multiplying 8 bits by 8, in pJ."""
    memory_pj: float = Field(default=Logic.memory_pj, ge=0)
    """Energy of reading one bit of an 8 kB memory, in pJ."""
    host_pj: float = Field(default=8.0, ge=0)
    """Energy of moving one bit between the chip and its host, in pJ."""
    host_mb_per_s: Annotated[float, Called("link to the host", "a link of {} MB/s", "MB/s")] = (
        Field(default=25_600 / (168 * 96), gt=0)
    )
    """Each tile's share of the link to the host, in MB per second."""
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
    memory_um2: float = Field(default=Logic.memory_um2, ge=0)
    """Area of one bit of a 64 kB memory, in µm². A smaller memory takes more for each bit."""
    weight_bits: int = Field(default=Widths().weight, ge=1, le=64)
    """Bits of a weight in a digital copy. The width is charged, but nothing is rounded to it."""
    number_bits: int = Field(default=Widths().number, ge=1, le=64)
    """Bits of any other stored number. The width is charged, but nothing is rounded to it."""

    @model_validator(mode="before")
    @classmethod
    def _node_follows_the_preset(cls, data: Any) -> Any:
        name = data.get("preset") if isinstance(data, dict) else None
        if isinstance(name, str) and name in PRESETS:
            return {"node_nm": PRESETS[name].node_nm} | data
        return data

    @model_serializer(mode="wrap")
    def _without_what_follows_the_preset(self, dump: Any) -> Any:
        """A dump has the node and the digital figures only if they are the user's own.

        Otherwise they would stay as they are when the dump is run on another preset.
        """
        data = dump(self)
        for key in ("node_nm", *_LOGIC_KEYS):
            data.pop(key, None)
        return data | self._own_digital_figures

    @model_validator(mode="after")
    def _prices_fit_the_model(self) -> Self:
        if self.decoder == "circuit":
            self.refuse_unused("for a circuit, whose operations go by their widths", "operation_pj")
        else:
            of_circuits = ("wired", "tiles_per_decoder", "scans_on_host", "search_lanes")
            self.refuse_unused("without `decoder: circuit`", *of_circuits, "measured")
        if self.read_volts:
            self.refuse_unused("with `read_volts`, which sets the array's energy", "cell_pj")
        return self

    @property
    def process(self) -> Process:
        return Process(self.node_nm)

    @property
    def own_figures(self) -> list[str]:
        """The keys whose figures the user has given in place of the preset's."""
        return [*self.changed(*_ANALOG_KEYS), *self._own_digital_figures]

    @property
    def _own_digital_figures(self) -> dict[str, Any]:
        keys = ["node_nm"] * (self.node_nm != PRESETS[self.preset].node_nm)
        keys += self.changed(*_LOGIC_KEYS)
        if self.process != REFERENCE_PROCESS:  # There even a default, once named, is not scaled.
            keys += [key for key in _LOGIC_KEYS if key in self.model_fields_set]
        return {key: getattr(self, key) for key in keys}

    def on_preset(self, name: str) -> PipelineConfig:
        """The same digital design and host on the preset `name`, with that one's own figures."""
        if name == self.preset:
            return self
        figures = {"node_nm", *_ANALOG_KEYS, *_LOGIC_KEYS}
        design = {key: value for key, value in self if key not in figures}
        return PipelineConfig.model_validate(design | {"preset": name})

    def analog(self, hardware: HardwareConfig) -> Analog:
        """Return the analog stages' times, energies and areas, scaled to `hardware`.

        An ideal converter is costed as the preset's converter.
        """
        return self.fitted(*converter_bits(hardware), hardware.build_mapping().devices)

    def fitted(self, dac_bits: int | None, adc_bits: int | None, devices: int) -> Analog:
        """The analog figures for converters of these bits, and so many `devices` in a cell."""
        figures = PRESETS[self.preset].fitted(dac_bits, adc_bits, devices, self.adc_growth)
        given = {key: getattr(self, key) for key in self.changed(*_ANALOG_KEYS)}
        return replace(figures, **given)

    def logic(self) -> Logic:
        """The figures of the chip's digital logic. Those that the user gave are not scaled."""
        return _logic_in(self.process, *self._own_digital_figures.items())

    def host_logic(self) -> Logic:
        """The figures of the host's arithmetic, which do not follow the chip's process."""
        return _logic_in(REFERENCE_PROCESS, *self._own_digital_figures.items())

    def widths(self, hardware: HardwareConfig) -> Widths:
        return Widths(self.weight_bits, self.number_bits).on(hardware)


def _logic_in(process: Process, *given: tuple[str, float]) -> Logic:
    own = {key: figure for key, figure in given if key in _LOGIC_KEYS}
    return replace(Logic().scaled_to(process), **own)


def converter_bits(hardware: HardwareConfig) -> tuple[int | None, int | None]:
    """The bits that the DAC and the ADC convert at a time."""
    slices = hardware.input_slices
    return slices.bits if slices else hardware.dac_bits, hardware.adc_bits
