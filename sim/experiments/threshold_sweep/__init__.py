"""`threshold_sweep`: a decoder on the paper's channel, against |e|/δ and Δ/δ."""

from sim.experiments.threshold_sweep import columns, work
from sim.experiments.threshold_sweep.settings import ThresholdSweepSettings
from sim.experiments.threshold_sweep.story import headline, report


class ThresholdSweep(ThresholdSweepSettings):
    """A decoder on the paper's channel, y = c + ε + e."""

    check = work.check
    run_chunk = work.run_chunk
    replay = work.replay
    stop_reason = columns.stop_reason
    row = columns.row
    headline = staticmethod(headline)
    story = staticmethod(report)
