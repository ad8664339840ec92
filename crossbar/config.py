"""The settings of one array: its devices, noise, wires and converters."""

import dataclasses
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from crossbar.devices.ageing import FITTED_LAWS, FLICKERS, ages
from crossbar.devices.hermes import one_of_two
from crossbar.devices.mapping import CheckedMapping
from crossbar.devices.mappings import MAPPINGS, is_mapping, mapping_from
from crossbar.devices.models import (
    DEVICES,
    SHIPPED_DEVICES,
    AgeingDevice,
    Device,
    checked_device,
    is_device,
)
from crossbar.devices.read_noise import ReadNoise
from crossbar.periphery.noise import NoiseConfig
from crossbar.settings import Called, SettingError, Settings
from crossbar.wires.settings import WiresConfig


def _known_device(device: Any) -> Any:
    if is_device(device) or (isinstance(device, str) and device in (*DEVICES, "measured")):
        return device
    raise ValueError(f"{device!r} is neither a device nor one of: {', '.join(DEVICES)}, measured")


def _known_mapping(mapping: Any) -> Any:
    if is_mapping(mapping) or (isinstance(mapping, str) and mapping in MAPPINGS):
        return mapping
    raise ValueError(f"{mapping!r} is neither a weight mapping nor one of: {', '.join(MAPPINGS)}")


class CrossbarConfig(Settings):
    """Devices, noise and converters. An imperfection that is not named is off."""

    device: Annotated[Any, AfterValidator(_known_device), Called("device", "{} devices")] = (
        "generic"
    )
    """A name in `DEVICES`, or a `Device`. `generic` has no programming error of its own."""
    mapping: Annotated[Any, AfterValidator(_known_mapping), Called("mapping", "the {} mapping")] = (
        "pair"
    )
    """How a weight is turned into conductances: a name in `MAPPINGS`, or a `WeightMapping`."""
    g_min_us: float | None = Field(default=None, ge=0)
    """Lowest conductance in µS, for `generic` (5) and `measured` devices."""
    g_max_us: float | None = Field(default=None, gt=0)
    """Highest conductance in µS, for `generic` (100) and `measured` devices."""
    levels: int | None = Field(default=None, ge=2)
    """Number of evenly spaced conductances that a device can be set to. Left out: any."""
    variation: float = Field(default=0.0, ge=0, le=1)
    """Programming σ per device, as a fraction of the conductance range, on top of the device's."""
    variation_kind: Annotated[
        Literal["normal", "lognormal", "proportional"], Called("kind of variation", "{} variation")
    ] = "normal"
    """`normal` and `lognormal` have one σ at every conductance, and no bias. Under `proportional`
    the error is normal, and `variation` is a fraction of the device's target conductance."""
    drift_s: Annotated[float, Called("drift", "{} s of drift", "s")] = Field(
        default=0.0, ge=0, le=1e12
    )
    """Seconds since programming, for a device that ages."""
    ageing: Annotated[Literal["basic", "fitted"], Called("law of ageing", "{} ageing")] = "basic"
    """`fitted` ages `pcm_hermes` and `rram_wan` by their own published fits. Under `basic` the
    first drifts as `pcm` does, and the second stays as it is."""
    flicker_noise: Annotated[bool, Called("1/f noise", "1/f noise: {}")] = False
    """Whether `pcm`, `pcm_hermes` and `rram_cmo` have their 1/f noise, which grows with age."""
    drift_compensation: bool = True
    """Whether one gain per array restores the mean size of the weights, as reads show it."""
    read_noise: float = Field(default=0.0, ge=0, le=1)
    """σ per device, new on each read, as a fraction of the conductance range."""
    read_noise_kind: Annotated[
        Literal["normal", "proportional"], Called("kind of read noise", "{} read noise")
    ] = "normal"
    """Under `proportional`, `read_noise` is a fraction of the device's present conductance."""
    nonlinearity: Annotated[float, Called("nonlinearity", "a nonlinearity of {}")] = Field(
        default=0.0, ge=0, le=20
    )
    """b in every device's current I = G·sinh(b·v)/sinh(b), where the input v is 1 at full scale.
    0 gives linear devices. It needs ideal wires."""
    noise: NoiseConfig = NoiseConfig()
    """Noise per column."""
    wires: WiresConfig = WiresConfig()
    """The wires. Left out: ideal ones."""
    dac_bits: Annotated[int | None, Called("DAC bits", "a DAC of {} bits")] = Field(
        default=None, ge=1, le=24
    )
    """Bits of an input's magnitude; its sign sets the polarity. Left out: an ideal DAC."""
    adc_bits: Annotated[int | None, Called("ADC bits", "an ADC of {} bits")] = Field(
        default=None, ge=2, le=24
    )
    """Bits of an output, sign included. Left out: an ideal ADC, which never clips."""
    adc_headroom: float = Field(default=2.0, gt=0, le=1e6)
    """The ADC's range, as a multiple of the largest output seen in calibration."""
    adc_full_scale: Annotated[float | None, Called("ADC range", "an ADC range of ±{}")] = Field(
        default=None, ge=1e-3, le=1e9
    )
    """A fixed range for the ADC, from minus this to this, in full-scale weights at full-scale
    input. Test reads and scans keep it too. Under a [digital offset](chips.md#mappings) it may move
    up, to start at 0. Left out: calibration sets the range."""
    adc_noise_steps: Annotated[float, Called("ADC noise", "{} steps of ADC noise", "steps")] = (
        Field(default=0.0, ge=0, le=1e3)
    )
    """σ of the ADC's own noise, new on each conversion, in steps of the ADC."""
    adc_inl_steps: Annotated[float, Called("INL of the ADC", "an INL of {} steps", "steps")] = (
        Field(default=0.0, ge=0, le=1e3)
    )
    """The ADC's integral nonlinearity: the largest static error of its levels, in steps."""
    spares: Annotated[int, Called("spare columns", "{} spare columns")] = Field(
        default=0, ge=0, le=4096
    )
    """Number of spare columns per array, on top of those in use."""

    @model_validator(mode="after")
    def _every_setting_acts(self) -> Self:
        if self.device == "generic":
            device = self._with_limits(SHIPPED_DEVICES["generic"])
            if device.g_max_us <= device.g_min_us:
                raise SettingError(
                    "g_max_us" if self.g_max_us else "g_min_us",
                    f"the range from {device.g_min_us:g} to {device.g_max_us:g} µS is empty",
                )
        elif self.device != "measured":
            self.refuse_unused("on a device that has its own range", "g_min_us", "g_max_us")
        if not self.read_noise:
            self.refuse_unused("without `read_noise`", "read_noise_kind")
        # Earlier releases accept an idle `lognormal`, so that must go on working.
        if not self.variation and self.variation_kind == "proportional":
            self.refuse_unused("without `variation`", "variation_kind")
        name = self.device if isinstance(self.device, str) else None
        if name not in FITTED_LAWS:
            self.refuse_unused(f"except on {' and '.join(FITTED_LAWS)}", "ageing")
        if name not in FLICKERS:
            self.refuse_unused(f"except on {', '.join(FLICKERS)}", "flicker_noise")
        if name in SHIPPED_DEVICES:  # Any other is checked when it is built.
            self._refuse_idle_drift(self._with_ageing(DEVICES.get(name)))
        return self

    @model_validator(mode="after")
    def _adc_settings_act(self) -> Self:
        if self.adc_bits is None:
            settings = "adc_full_scale", "adc_noise_steps", "adc_inl_steps"
            self.refuse_unused("without `adc_bits`", *settings)
        if self.adc_full_scale:
            self.refuse_unused("where `adc_full_scale` fixes the range", "adc_headroom")
        return self

    @model_validator(mode="after")
    def _stays_a_matrix(self) -> Self:
        if self.nonlinearity and self.wires.resist:
            raise SettingError(
                "nonlinearity",
                "cannot go with `wires`: an array of nonlinear devices behind resistive wires "
                "computes no matrix product, and is not modelled",
            )
        return self

    @property
    def drifts(self) -> bool:
        """Whether the device changes with age."""
        return self.device != "measured" and ages(self.build_device())

    @property
    def has_noisy_reads(self) -> bool:
        """Whether noise makes two reads of one input differ."""
        read_noise = ReadNoise.of(self.build_device(), self)
        return bool(read_noise or self.noise.delta or self.adc_noise_steps)

    def build_device(self) -> Device:
        """The device that `device` names, with the configured range and law of ageing."""
        if self.device == "measured":
            raise SettingError("device", "needs cells: pass device=MeasuredDevice(target, read)")
        entry = DEVICES[self.device] if isinstance(self.device, str) else self.device
        return self._fitted(entry if is_device(entry) else entry())

    def build_mapping(self) -> CheckedMapping:
        """The weight mapping that `mapping` names."""
        is_name = isinstance(self.mapping, str)
        return mapping_from(MAPPINGS[self.mapping] if is_name else self.mapping)

    def _fitted(self, device: Any) -> Device:
        device = self._with_ageing(device)
        self._refuse_idle_drift(device)
        if (self.device, self.mapping) == ("pcm_hermes", "double_pair"):
            device = one_of_two(device)  # The preset stands for both devices of a sign.
        return checked_device(self._with_limits(device))

    def _with_ageing(self, device: Any) -> Any:
        if not self.changed("ageing", "flicker_noise"):
            return device
        law = {"law": FITTED_LAWS[self.device]} if self.ageing == "fitted" else {}
        flicker = FLICKERS[self.device] if self.flicker_noise else None
        return AgeingDevice(**vars(device) | law | {"flicker": flicker})

    def _with_limits(self, device: Any) -> Any:
        limits = {name: getattr(self, name) for name in self.changed("g_min_us", "g_max_us")}
        return dataclasses.replace(device, **limits) if limits else device

    def _refuse_idle_drift(self, device: Any) -> None:
        if not ages(device):
            why = "on a device that is not PCM and has no other law of ageing"
            self.refuse_unused(why, "drift_s", "drift_compensation")
