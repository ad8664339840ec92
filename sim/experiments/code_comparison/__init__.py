"""The `code_comparison` experiment: exact sensitivity and redundancy of analog codes.

It gives Song and Cai's Table 1, with exact values in place of the O(·) terms.
"""

from sim.experiments.code_comparison import work
from sim.experiments.code_comparison.settings import CodeComparisonSettings
from sim.experiments.code_comparison.story import headline, report


class CodeComparison(CodeComparisonSettings):
    """The experiment that computes exact figures of codes, one code for each point of the sweep."""

    run_chunk = work.run_chunk
    row = work.row
    complete_rows = staticmethod(work.complete_rows)
    headline = staticmethod(headline)
    story = staticmethod(report)
