"""`code_comparison`: the paper's Table 1, with exact values in place of its O(·) terms."""

from sim.experiments.code_comparison import work
from sim.experiments.code_comparison.settings import CodeComparisonSettings
from sim.experiments.code_comparison.story import headline, report


class CodeComparison(CodeComparisonSettings):
    """Each point is one code. Sweep its family and its size."""

    run_chunk = work.run_chunk
    row = work.row
    complete_rows = staticmethod(work.complete_rows)
    headline = staticmethod(headline)
    story = staticmethod(report)
