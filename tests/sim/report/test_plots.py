"""Axes stay legible."""

from itertools import pairwise

import pytest

from sim.report import plots, rendering


@pytest.mark.parametrize(
    ("low", "high"), [(1e-5, 1e-3), (1e-4, 4e-3), (1e-3, 3e-2), (1e-3, 0.2), (5, 500), (1e3, 2e5)]
)
def test_the_labels_of_a_logarithmic_axis_stand_apart(low, high):
    with rendering.style():
        figure = plots.new_canvas((plots.WIDTH, 2.5))
        axes = figure.add_subplot(xscale="log", xlim=(low / 1.2, high * 1.2), ylabel="accuracy")
        plots.plain_ticks(axes)
        figure.draw_without_rendering()
        shown = [
            t for t in axes.get_xticklabels() if low / 1.2 <= t.get_position()[0] <= high * 1.2
        ]
        gaps = [b.get_window_extent().x0 - a.get_window_extent().x1 for a, b in pairwise(shown)]
    assert min(gaps) * 72 / figure.dpi > 2  # points


@pytest.mark.parametrize("count", [3, 9, 14, 15, 40])
def test_no_two_protections_share_a_colour_however_many_they_are(count):
    looks = [plots.UNPROTECTED, *plots.protection_looks(count)]
    assert len({look.colour for look in looks}) == count + 1
