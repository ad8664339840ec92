"""The settings of `latency`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from crossbar import Settings
from crossbar.settings import Called, Paired
from sim.coding.codes import CodeConfig
from sim.coding.decoders import DecoderConfig
from sim.errors import blame
from sim.experiments.base import Experiment


class WordsConfig(Settings):
    """Settings of the test words that a decoder is timed on: codewords, noise and outliers.

    The codewords are random, and the noise is uniform within δ = 1.
    """

    batch: Annotated[int, Called("words in a call", "a batch of {}")] = Field(
        default=1, ge=1, le=2**24
    )
    """Number of words in each call from Python."""
    outliers: Annotated[
        float, Called("share of words with an outlier", "an outlier in {} of the words")
    ] = Field(default=0.01, ge=0, le=1)
    """Share of the words that have one outlier, in a random column and with a random sign."""
    over_guarantee: Annotated[float, Called("outlier size |e|/Δ", "outliers of {} times Δ")] = (
        Field(default=2.0, gt=0, le=1e9)
    )
    """An outlier's size, over the decoder's Δ. If the decoder promises none, over 100·n²·δ."""
    dtype: Annotated[Literal["float64", "float32", "int32"], Called("number type", "{} words")] = (
        "float64"
    )
    """The words' number type. In `int32`, or for the integer decoder, they hold whole numbers."""


class TimingBudget(Settings):
    """The most calls and seconds to spend on timing a decoder at each point."""

    calls: int = Field(default=10_000, ge=10, le=10**7)
    """The most calls from Python to time."""
    seconds: float = Field(default=1.0, gt=0, le=3600)
    """A slow decoder gets fewer calls and words, so that it takes about this many seconds."""


class LatencySettings(Experiment):
    """Settings of one `latency` point: the code, the decoder, the words and the time budget."""

    experiment: Literal["latency"]
    """Which experiment to run."""
    code: CodeConfig = CodeConfig()
    """The code."""
    decoder: Annotated[DecoderConfig, Paired()] = DecoderConfig()
    """The decoder."""
    words: WordsConfig = WordsConfig()
    """The words."""
    budget: TimingBudget = TimingBudget()
    """How long to time."""

    is_timed: ClassVar[bool] = True
    budget_keys: ClassVar[set[str]] = set(TimingBudget.model_fields)
    further_table: ClassVar[str | None] = "samples.csv"
    further_columns: ClassVar[tuple[str, ...]] = ("timed", "words", "ns", "count")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        with blame("decoder"):
            self.decoder.refuse_unused("with bounded noise", "sigmas")
        return self
