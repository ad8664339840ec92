"""Predict how far an array's weights drift with age, from its device model."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from crossbar.array.data_sheet import is_fixed
from crossbar.config import CrossbarConfig
from crossbar.devices import ageing, writing
from crossbar.devices.mapping import CheckedMapping
from crossbar.devices.models import Device
from crossbar.jit import Floats

_AGES_S = np.r_[0.0, np.logspace(-2, 12, 57)]
_LOG_AGES = np.log1p(100 * _AGES_S)
_SAMPLES = 2048


class AgeingForecast(NamedTuple):
    """Figures for Gaussian weights of one RMS size, at a grid of ages, in full-scale weights."""

    #: The cumulative drift after compensation: the sum of the RMS changes from age to age.
    paths: Floats
    #: σ of the 1/f noise, which is new at each age.
    flickers: Floats
    #: The share of its magnitude that an analog weight has lost, before compensation.
    losses: Floats

    @classmethod
    def of(
        cls, device: Device, config: CrossbarConfig, size: float, compensates: bool
    ) -> AgeingForecast:
        mapping = config.build_mapping()
        table: Any = _remembered if is_fixed(device) and mapping.shipped_as else _sampled
        hardware = mapping, config.variation, config.variation_kind, compensates
        return cls(*table(device, *hardware, max(round(size, 2), 0.01)))

    def path(self, seconds: Any) -> Any:
        return _at(seconds, self.paths)

    def flicker(self, seconds: Any) -> Any:
        return _at(seconds, self.flickers)

    def loss(self, seconds: Any) -> Any:
        return _at(seconds, self.losses)


def _at(seconds: Any, table: Floats) -> Any:
    return np.interp(np.log1p(100 * np.maximum(seconds, 0.0)), _LOG_AGES, table)


def _sampled(
    device: Device,
    mapping: CheckedMapping,
    variation: float,
    kind: str,
    compensates: bool,
    size: float,
) -> tuple[Floats, Floats, Floats]:
    weights = (size * ndtri(np.arange(0.5, _SAMPLES) / _SAMPLES)).clip(-1, 1)
    # Each weight has an offset cell of its own here, which gives the same variance.
    stored = np.pad(weights, (0, _SAMPLES * mapping.has_offset_column))

    def sensed(conductances: Floats) -> Floats:
        analog = mapping.analog_weights(conductances, device)
        return analog[:_SAMPLES] - analog[_SAMPLES:] if mapping.has_offset_column else analog

    wanted = mapping.targets(stored[None], device, None)[:, 0]
    programmed = writing.program(wanted, device, variation, kind, np.random.default_rng(0))
    new_size = np.abs(sensed(programmed)).mean()
    rows = []
    for seconds in _AGES_S:
        rng = np.random.default_rng(1)
        present = ageing.aged(device, programmed, seconds, rng)
        noise = ageing.with_flicker(device, present, programmed, seconds, rng) - present
        held = sensed(present)
        kept = np.abs(held).mean() / new_size
        gain = 1 / kept if compensates and kept else 1.0
        rows.append((gain * held, gain * sensed(noise).std(), 1 - kept))
    held, flickers, losses = map(np.array, zip(*rows, strict=True))
    steps = np.sqrt((np.diff(held, axis=0) ** 2).mean(axis=1))
    return np.r_[0.0, steps.cumsum()], flickers, losses


_remembered = lru_cache(maxsize=64)(_sampled)
