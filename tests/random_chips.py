"""Draw valid settings for a small chip, and the operations that its user might ask for."""

import numpy as np

LASTING = ("stuck_on", "stuck_on", "stuck_on", "stuck_off", "short", "short", "dead_column")
METHODS = ("auto", "auto", "digital", "spare", "partner", "partner", "rewrite", "rewrite")
FAMILIES = ("construction1",) * 4 + ("mds", "weight2", "detection", "screened", "none", "none")
AGEING = ("pcm", "pcm_hermes", "rram_cmo")


class Draws:
    """The random choices of one case."""

    def __init__(self, case):
        self.rng = np.random.default_rng([case, 2603])
        self.shape = (self.one_of(12, 16, 18), self.one_of(9, 12, 14))
        self.weights = self.rng.normal(0, 0.4, self.shape).clip(-1, 1)
        if self.sometimes(0.1):  # Pruned, with one output of zeros.
            self.weights *= self.rng.random(self.shape) < 0.5
            self.weights[:, 1] = 0.0
        self.inputs = self.rng.uniform(self.one_of(-1, -1, 0), 1, (300, self.shape[0]))
        self.inputs = self.inputs.astype(self.one_of(np.float64, np.float64, np.float32))
        # Most faults fall in two columns, so that one repair meets what another has left.
        self._weak_columns = self.rng.integers(self.shape[1], size=2).tolist()
        self.crossbar = self._crossbar()
        if case % 5 == 1:
            self.crossbar |= self._converters()
        self.code = self.one_of(*FAMILIES)
        self.is_integer = self.code == "construction1" and "adc_bits" in self.crossbar
        self.is_integer &= self.sometimes(0.15)
        self.sections = {
            "code": {"family": self.code, "bits": "auto" if self.is_integer else None},
            "decoder": self._decoder(),
            "crossbar": self.crossbar,
            "scrub": self._scrub(),
            "faults": self._born_faults(),
        }

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sometimes(self, chance):
        return self.rng.random() < chance

    def cell(self):
        anywhere = int(self.rng.integers(self.shape[1]))
        return int(self.rng.integers(self.shape[0])), self.one_of(*self._weak_columns, anywhere)

    def fault(self):
        """The keywords of `Accelerator.inject`."""
        row, column = self.cell()
        if self.sometimes(0.06):
            return {"kind": "dead_row", "row": row}
        kind = self.one_of(*LASTING)
        if kind == "dead_column":
            return {"kind": kind, "column": column}
        device = self.one_of("positive", "negative")
        if self.code != "none" and self.sometimes(0.1):
            return {"kind": kind, "row": row, "parity": 0, "device": device}
        return {"kind": kind, "row": row, "column": column, "device": device}

    def _some(self, chances):
        return {key: value for key, (chance, value) in chances.items() if self.sometimes(chance)}

    def _crossbar(self):
        ohm = self.one_of(0.35, 2.5)
        compensation = self.one_of("none", "gain", "gain", "program")
        crossbar = self._some(
            {
                "device": (0.3, self.one_of(*AGEING, "rram_milo")),
                "variation": (0.6, self.one_of(0.005, 0.02)),
                "read_noise": (0.6, self.one_of(0.002, 0.01)),
                "noise": (0.15, {"kind": self.one_of("uniform", "gaussian"), "delta": 0.005}),
                "levels": (0.1, 64),
                "adc_bits": (0.7, self.one_of(8, 10, 12)),
                "dac_bits": (0.3, self.one_of(6, 8)),
                "spares": (0.7, self.one_of(1, 2, 3)),
                "rows": (0.15, 9),
                "columns": (0.15, 13),
                "scale": (0.3, self.one_of("tile", "column")),
                "wires": (0.3, {"row_ohm": ohm, "column_ohm": ohm, "compensation": compensation}),
                "parity_read_back": (0.4, 16),
                "endurance": (0.3, self.one_of(1, 1, 4, 12)),
                "programming": (0.25, self.one_of("compensated", "placed_rows", "placed")),
                "weight_slices": (0.05, {"count": 2, "bits": 4}),
                "copies": (0.04, 3),
            }
        )
        if self.sometimes(0.2):  # Behind wires, the order of the repairs matters most.
            wires = {"row_ohm": ohm, "column_ohm": ohm, "compensation": "gain"}
            crossbar |= {"wires": wires, "spares": 3}
        if "adc_bits" in crossbar:
            crossbar |= self._some({"adc_ranges": (0.2, "column")})
        if "dac_bits" in crossbar:
            slices = {"bits": 4, "adc": self.one_of("each", "once")}
            crossbar |= self._some({"input_slices": (0.25, slices)})
        if crossbar.get("device") in AGEING:
            crossbar |= self._some({"drift_s": (0.2, 100.0), "drift_compensation": (0.15, False)})
        if crossbar.get("device") in ("pcm", "pcm_hermes"):
            crossbar |= self._some({"flicker_noise": (0.2, True)})
        return crossbar

    def _converters(self):
        crossbar = self._some(
            {
                "variation_kind": (0.4, "proportional"),
                "read_noise_kind": (0.5, "proportional"),
                "input_scale": (0.4, "vector"),
            }
        )
        if "read_noise" not in self.crossbar:
            crossbar.pop("read_noise_kind", None)
        if not self.crossbar.get("variation"):
            crossbar.pop("variation_kind", None)
        if "wires" not in self.crossbar:
            crossbar |= self._some({"nonlinearity": (0.4, 0.5)})
        if "adc_bits" in self.crossbar:
            crossbar |= self._some({"adc_noise_steps": (0.4, 0.5), "adc_inl_steps": (0.4, 0.5)})
            if "adc_ranges" not in self.crossbar:
                crossbar |= self._some({"adc_full_scale": (0.5, 6)})
        return crossbar

    def _decoder(self):
        if self.code == "none":
            return {}
        decoder = self._some({"correction": (0.3, self.one_of("subtract", "retry", "none"))})
        if self.code in ("construction1", "mds"):
            decoder |= self._some({"thresholds": (0.5, "statistical")})
        if self.is_integer:
            decoder["kind"] = "integer"
        if "correction" not in decoder:
            decoder |= self._some({"check_every": (0.1, 3)})
        return decoder

    def _scrub(self):
        if self.sometimes(0.6):
            return None
        scrub = {"reads": 4, "reference": self.one_of("syndromes", "weights")}
        if "adc_bits" in self.crossbar:
            scrub |= self._some({"adc_range": (0.2, "fixed")})
        return scrub

    def _born_faults(self):
        if not self.sometimes(0.8 if "programming" in self.crossbar else 0.1):
            return []
        kinds = self.one_of(["stuck_on"], ["stuck_on", "stuck_off"], ["stuck_on", "short"])
        return [{"kind": kind, "cells": [self.cell()], "born": True} for kind in kinds]
