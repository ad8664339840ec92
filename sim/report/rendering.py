"""The style of every figure, and its rendering as SVG, PDF and PNG."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE: dict[Any, Any] = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "lines.markersize": 3.5,
}
#: Each format, with metadata that leaves out the date, so that every run writes the same file.
FORMATS: dict[str, dict[str, None] | None] = {
    "png": None,
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


@contextmanager
def style() -> Iterator[None]:
    """Apply the report's matplotlib style inside the `with` block."""
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        yield


def render(figure: Figure) -> dict[str, bytes]:
    """Render the figure as PNG, PDF and SVG, and return each file's bytes by its extension."""
    files = {}
    with style():
        for kind, dates in FORMATS.items():
            figure.savefig(buffer := io.BytesIO(), format=kind, metadata=dates)
            # One layout is enough. Under any engine, even "none", saving draws the figure twice.
            figure.set_layout_engine(None)
            files[kind] = buffer.getvalue()
    return files
