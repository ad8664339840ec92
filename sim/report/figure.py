"""The figure class of the reports. This module loads matplotlib, so it is imported late."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Real text in a PDF, which publishers' checks ask for, and the same SVG on every run.
_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "crossbar-ecc"}


class ReportFigure(Figure):
    """A matplotlib figure that is saved at print quality, and shows itself in a notebook."""

    def savefig(self, fname: Any, **options: Any) -> None:
        with matplotlib.rc_context(_SAVING):
            options.setdefault("dpi", 300)
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """The picture that a notebook shows, even if pyplot was never imported."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=160)
        return picture.getvalue()
