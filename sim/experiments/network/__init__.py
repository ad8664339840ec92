"""`network`: a model on faulty chips, with and without protection."""

from sim.experiments.chips.comparison import by_protection
from sim.experiments.network import columns, work
from sim.experiments.network.settings import NetworkSettings
from sim.experiments.network.story import NetworkReport, headline


class Network(NetworkSettings):
    """The experiment that tests a neural network on faulty chips, with and without protection.

    In its `calibration` and `repair` sections, one read means one data sample.
    """

    check = work.check
    run_chunk = work.run_chunk
    row = columns.row
    tail_rows = columns.tail_rows
    further_rows = columns.layer_rows
    relabelled = staticmethod(by_protection)
    differences = staticmethod(NetworkReport.differences)
    headline = staticmethod(headline)
    story = staticmethod(NetworkReport.story)
