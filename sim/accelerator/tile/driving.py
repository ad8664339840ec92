"""From a DAC's output to what a tile multiplies: input slices, then the devices' nonlinearity."""

from crossbar import Drive
from sim.accelerator.settings.sections import HardwareConfig


def as_applied(drive: Drive, hardware: HardwareConfig) -> Drive:
    """The DAC's `drive`, in the slices that `hardware` asks for and as its devices respond to it.

    The baseline, an offset and digital corrections all work from the result, as the array does.
    """
    if slicing := hardware.input_slicing:
        drive = drive.sliced(slicing) if len(hardware.word_shares) > 1 else drive.in_slices(slicing)
    return drive.distorted(hardware.nonlinearity)
