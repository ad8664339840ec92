"""The map of a sweep's silent errors."""

from sim.experiments.chips.comparison import Comparison, Entry
from sim.experiments.chips.silent_map import silent_map


def comparison(title, *rates):
    rows = [
        {"unprotected_silent_rate": 0.5, "silent_rate": silent, "flagged_reads_rate": flagged}
        | {"silent_high": high}
        for silent, flagged, high in [(0.5, 0, 0.6), *rates]
    ]
    return Comparison(title, [Entry(f"${n}", 1, None, None, row) for n, row in enumerate(rows)], [])


def test_each_cell_is_a_share_of_the_unprotected_rate_and_a_chip_that_only_flags_is_marked():
    rates = (0.25, 0, 0.3), (0.01, 0.4, 0.02), (0, 0, 51)
    compared = [comparison(f"shorts and an ADC of {bits} bits", *rates) for bits in (6, 8, 10)]
    (plot,) = silent_map(compared)
    (axes,) = plot.figure.axes
    assert [text.get_text() for text in axes.texts] == 3 * ["50", "2.0*", "0?"]
    assert axes.get_yticklabels()[0].get_text() == "an ADC of 6 bits"
    assert axes.get_xticklabels()[0].get_text() == r"\$1"
    assert silent_map(compared[:2]) == []
