"""The settings of `throughput`."""

from typing import Literal, Self

from pydantic import Field

from crossbar import SettingError, Settings
from sim.errors import blame
from sim.experiments.chips.settings import MOST_READS_AT_ONCE, OnOneLayer
from sim.files.parts import short_name
from sim.pipeline import PipelineConfig

_WITH_CIRCUIT = ("d1", "integer", "weight2")


class ReadBudget(Settings):
    """How much to run at each point."""

    reads: int = Field(default=5000, ge=2, le=MOST_READS_AT_ONCE)
    """Number of reads through the pipeline."""


class ThroughputSettings(OnOneLayer):
    """A `throughput` config."""

    experiment: Literal["throughput"]
    """Which experiment to run."""
    pipeline: PipelineConfig = PipelineConfig()
    """The stages' time and energy."""
    budget: ReadBudget = ReadBudget()
    """How much to run."""

    def check(self) -> None:
        with blame("weights"):
            self.weights.weights()
        OnOneLayer.check(self.as_built())

    def as_built(self) -> Self:
        """With a circuit, the code and the decoder are those in integers."""
        if self.pipeline.decoder != "circuit" or self.code.family == "none":
            return self
        if reason := self.why_no_circuit():
            raise SettingError("pipeline.decoder", reason)
        code = self.code.model_copy(update={"bits": self.code.bits or "auto"})
        with blame("decoder"):
            decoder = self.decoder.model_copy(update={"kind": "integer"})
            decoder.refuse_unused("in a circuit", "ratio")
            if decoder.thresholds == "paper":
                decoder.refuse_unused("in a circuit", "thresholds")
        return self.model_copy(update={"code": code, "decoder": decoder})

    def why_no_circuit(self) -> str | None:
        if self.crossbar.adc_bits is None:
            return "a circuit takes the ADC's codes, so it needs `crossbar.adc_bits`"
        with blame("code"):
            (band, *_) = self.spec.bands(self.weights.weights().shape[1])
        if band.code and (kind := self.decoder.kind_for(band.code)) not in _WITH_CIRCUIT:
            return f"there is a circuit for D₁ and the weight-2 decoder, not for {short_name(kind)}"
        return None
