"""`lifetime`: a chip over the years, as faults arrive, devices age and scrubbing repairs them."""

from sim.experiments.chips.comparison import by_protection
from sim.experiments.lifetime import columns, work
from sim.experiments.lifetime.settings import LifetimeSettings
from sim.experiments.lifetime.story import LifetimeReport, headline


class Lifetime(LifetimeSettings):
    """The experiment that ages chips over years, as faults arrive and scrubbing repairs them.

    The chips hold a matrix or a model. A fault's `rate` is the share broken by the end of the life.
    """

    check = work.check
    run_chunk = work.run_chunk
    row = columns.row
    tail_rows = columns.tail_rows
    further_rows = columns.checkpoint_rows
    relabelled = staticmethod(by_protection)
    differences = staticmethod(LifetimeReport.differences)
    headline = staticmethod(headline)
    story = staticmethod(LifetimeReport.story)
