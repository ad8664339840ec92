"""Estimate a chip's cost: its energy, its area, and the timing of its readout pipeline."""

from sim.pipeline.costs import Price
from sim.pipeline.flow import Flow, Stage, simulate
from sim.pipeline.pricing import price
from sim.pipeline.settings import PipelineConfig

__all__ = ["Flow", "PipelineConfig", "Price", "Stage", "price", "simulate"]
