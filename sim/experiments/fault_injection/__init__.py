"""`fault_injection`: many chips, each with its own variation and faults."""

from sim.experiments.chips.comparison import by_protection
from sim.experiments.fault_injection import columns, work
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.fault_injection.story import FaultInjectionReport, headline


class FaultInjection(FaultInjectionSettings):
    """The experiment that injects faults into chips, and measures decoding and output error."""

    check = work.check
    run_chunk = work.run_chunk
    replay = work.replay
    stop_reason = columns.stop_reason
    row = columns.row
    tail_rows = columns.tail_rows
    relabelled = staticmethod(by_protection)
    differences = staticmethod(FaultInjectionReport.differences)
    headline = staticmethod(headline)
    story = staticmethod(FaultInjectionReport.story)
