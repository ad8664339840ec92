"""The config keys that put a model on chips, which `network` and `lifetime` share."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, PrivateAttr, model_validator

from crossbar import SettingError, Settings
from crossbar.settings import Called, Paired, Protects
from sim.errors import blame
from sim.experiments.chips.sampling import Sampled
from sim.experiments.network import metrics
from sim.experiments.network.metrics import BUILT_IN, METRICS
from sim.experiments.network.pretrained import PretrainedConfig
from sim.experiments.network.workload import (
    DIGITS,
    MODELS,
    PRETRAINED,
    DataConfig,
    LoadedModel,
    load_workload,
)
from sim.plugins import Options, PartName


class TrainingConfig(Settings):
    """Settings of hardware-aware training, which fine-tunes the model on random simulated chips.

    Training uses only the calibration samples. Its targets are the outputs of the original
    floating-point model.
    """

    clip: Annotated[
        float | None, Called("clipping", "weights clipped at {} times their RMS", "RMS")
    ] = Field(default=2.0, gt=1, le=1e3)
    """The weights are clipped at this many times their RMS. With `null`, they are not clipped."""
    faults: Annotated[bool, Called("faults in training", "faults in training: {}")] = True
    """Whether each step draws faults of its own, beside the noise."""
    steps: int = Field(default=2000, ge=1, le=10**8)
    """Number of steps of the optimiser, which is Adam."""
    batch: int | None = Field(default=None, ge=1)
    """Number of samples in a step. Left out: 64, or as many as hold 512 tokens."""
    learning_rate: float | None = Field(default=None, gt=0, le=1)
    """The first learning rate, which falls to 0. Left out: 1e-3, or 5e-5 if `pretrained`."""


class Survey(NamedTuple):
    """The layers of a point's model that run on chips, and those that stay digital."""

    #: For each layer on chips: the shape of each of its chips, and its reads for one sample.
    shapes: dict[str, list[tuple[int, int]]]
    reads: dict[str, int]
    left_digital: list[str]
    #: The layers in which the samples of a batch take turns, where other layers read one sample
    #: after another. None if some layer does neither, so that reads cannot be traced to samples.
    interleaving: frozenset[str] | None = None


class ModelSettings(Sampled):
    """Base settings of experiments that can put a neural network on chips.

    The keys that describe the network are refused unless `model` is set.
    """

    model: Annotated[str, PartName(MODELS, DIGITS, PRETRAINED)] | None = None
    """If given, the chips hold this model in place of `weights`: `digits`, `pretrained`, or
    `module:function`."""
    model_options: Options | None = None
    """Keyword arguments for the function that builds a model of your own."""
    pretrained: PretrainedConfig | None = None
    """The model for `model: pretrained`."""
    data: DataConfig | None = None
    """The data. A pretrained model of text or images can do without."""
    metric: Annotated[str, PartName(METRICS, *BUILT_IN), Paired()] = "accuracy"
    """`agreement` is with the float model's answers, and `cosine` with its embeddings.
    `module:function` gets the outputs and the labels, and returns a number."""
    output: Annotated[str | None, Paired()] = None
    """Which entry to judge, where the model returns a mapping. Left out: `logits`."""
    layers: tuple[str, ...] | None = None
    """Names or patterns of the layers to put on chips. Left out: all."""
    exclude: tuple[str, ...] = ()
    """Names or patterns of the layers to keep digital."""
    by_layer: Options | None = None
    """For each name or pattern: the `code`, `decoder`, `crossbar` or `faults` that differ."""
    training: Annotated[TrainingConfig | None, Protects("training", order=10)] = None
    """If given, the protected chips hold a model that has had hardware-aware training."""

    unit_name: ClassVar[str | None] = "chips"
    budget_keys: ClassVar[set[str]] = {"chips"}
    _loaded: LoadedModel | None = PrivateAttr(None)
    _survey: Survey = PrivateAttr(Survey({}, {}, []))

    @model_validator(mode="after")
    def _keys_fit_the_model(self) -> Self:
        if self.model is None:
            keys = [key for key in ModelSettings.model_fields if key not in Sampled.model_fields]
            self.refuse_unused("without `model`", *keys)
            return self
        if self.model == DIGITS:
            self.refuse_unused("for `digits`, which brings its own", "data", "model_options")
        elif self.model == PRETRAINED:
            self.refuse_unused("for a pretrained model", "model_options")
        elif self.data is None:
            raise SettingError("model", "needs a `data` section")
        if (self.model == PRETRAINED) != (self.pretrained is not None):
            raise SettingError("pretrained", "goes with `model: pretrained`, and that needs it")
        if self.pretrained and self.data and not self.data.is_text:
            with blame("pretrained"):
                self.pretrained.refuse_unused("with arrays in `data`", "test_samples", "tokens")
        if any(section.changed("map", "cells") for section in self.faults):
            raise SettingError("faults", "on a network, faults go by `rate` or by `count`")
        return self

    @model_validator(mode="after")
    def _tolerance_applies(self) -> Self:
        if self.answers_are_classes:
            reason = f"under `{self.metric}`, where an answer is wrong if its class has changed"
            self.refuse_unused(reason, "tolerance")
        return self

    @property
    def answers_are_classes(self) -> bool:
        """Whether an answer is a class, so that no size of error decides if it has changed."""
        return self.model is not None and self.metric in metrics.OF_CLASSES

    @property
    def can_be_pooled(self) -> bool:
        """Whether runs with different seeds can be merged: only if the model is not fine-tuned.

        With training, all chips of one seed share one trained model, so they are not independent.
        """
        return not self.training

    def tallied(self, column: str) -> tuple[str, Callable[[float], float]]:
        if column.startswith("error_"):
            return super().tallied(column)
        return column.rpartition("_")[0], partial(metrics.from_mean, metric=self.metric)

    def loaded_model(self) -> LoadedModel:
        """Return the model with its data, which is loaded on first use and then cached."""
        assert self.model
        if self._loaded is None:
            self._loaded = load_workload(
                self.model, self.data, self.model_options, self.pretrained, self.metric
            )
        return self._loaded

    def input_files(self) -> dict[str, str]:
        return super().input_files() | (self.loaded_model().files if self.model else {})

    def identity(self) -> dict[str, Any]:
        if self.model is None:
            return super().identity()
        return super().identity() | {"model": self.loaded_model().digest, "data": None}
