"""`fault_injection`: many chips, each with its own variation and faults."""

from sim.experiments.fault_injection import columns, work
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.fault_injection.story import FaultInjectionReport, headline


class FaultInjection(FaultInjectionSettings):
    """Whole chips with faults: what the decoder says, and how wrong the outputs are."""

    check = work.check
    run_chunk = work.run_chunk
    replay = work.replay
    stop_reason = columns.stop_reason
    row = columns.row
    differences = staticmethod(FaultInjectionReport.differences)
    headline = staticmethod(headline)
    story = staticmethod(FaultInjectionReport.story)
