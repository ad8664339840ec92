"""The `pipeline` section: how long each stage takes and what it costs."""

from dataclasses import dataclass, fields, replace
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from crossbar import SettingError, Settings
from crossbar.settings import Called


@dataclass(frozen=True)
class Timing:
    """The times and energies of a chip's analog stages, and its clock.

    None for `adc_count` means an ADC per column; for an energy, that there is no figure.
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


# docs/pipeline.md gives the sources. Neither states a time for the DAC or the sample-and-hold, nor
# HERMES one for a conversion apart from the read, so each of those is given one clock cycle.
PRESETS = {
    "isaac": Timing(
        dac_ns=1 / 1.2,
        read_ns=100.0,
        hold_ns=1 / 1.2,
        adc_ns=1 / 1.28,
        adc_count=1,
        clock_ghz=1.2,
        dac_pj=0.5 * 100 / 128,
        cell_pj=0.3 * 100 / 128**2,
        adc_pj=2 / 1.28,
    ),
    "hermes": Timing(1.0, 133.0, 1.0, 1.0, None, 1.0),
    "hermes_4phase": Timing(1.0, 520.0, 1.0, 1.0, None, 1.0),
}
PresetName: TypeAlias = Literal[tuple(PRESETS)]  # type: ignore[valid-type]


class Arrivals(Settings):
    """When inputs come."""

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


class PipelineConfig(Settings):
    """The readout's time and energy. A figure that is left out comes from the preset."""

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
    """The digital clock, in GHz."""
    decoder: Annotated[Literal["operations", "circuit"], Called("cost model", "costs by {}")] = (
        "operations"
    )
    """Charge the worst case of an operation count, or what the circuit does for each word. The
    chip then decodes in integers. `recommend` takes `circuit` wherever there is one."""
    decoder_lanes: Annotated[int, Called("decoder lanes", "decoder lanes at {}")] = Field(
        default=16, ge=1
    )
    """Operations per cycle in a tile's decoder, or samples per cycle in its circuit."""
    correction_lanes: int = Field(default=1, ge=1)
    """Multiply-adds per cycle in a tile's correction and repairs. The default is an assumption."""
    dac_pj: float | None = Field(default=None, ge=0)
    """Energy to drive one row for one read, in pJ."""
    cell_pj: float | None = Field(default=None, ge=0)
    """Energy of one weight in one read, in pJ."""
    adc_pj: float | None = Field(default=None, ge=0)
    """Energy of one conversion, in pJ."""
    operation_pj: float = Field(default=0.25, ge=0)
    """Energy of one digital operation, in pJ, under `operations`. The default is an assumption."""

    @model_validator(mode="after")
    def _prices_fit_the_model(self) -> Self:
        if self.decoder == "circuit":
            self.refuse_unused("for a circuit, whose operations go by their widths", "operation_pj")
        return self

    def timing(self) -> Timing:
        given = self.changed(*(field.name for field in fields(Timing)))
        return replace(PRESETS[self.preset], **{name: getattr(self, name) for name in given})
