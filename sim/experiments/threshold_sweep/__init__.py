"""The `threshold_sweep` experiment: a decoder's outcomes against outlier size and threshold.

It uses Song and Cai's noise model with no hardware, and sweeps |e|/δ or Δ/δ.
"""

from sim.experiments.threshold_sweep import columns, work
from sim.experiments.threshold_sweep.settings import ThresholdSweepSettings
from sim.experiments.threshold_sweep.story import headline, report


class ThresholdSweep(ThresholdSweepSettings):
    """The experiment that tests a decoder on words y = codeword c + noise ε + outliers e."""

    check = work.check
    run_chunk = work.run_chunk
    replay = work.replay
    stop_reason = columns.stop_reason
    row = columns.row
    headline = staticmethod(headline)
    story = staticmethod(report)
