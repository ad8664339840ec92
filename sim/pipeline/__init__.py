"""A chip's price: its energy, its area and the time of its reads through the readout pipeline."""

from sim.pipeline.flow import Flow, Stage, simulate
from sim.pipeline.pricing import Price, price
from sim.pipeline.settings import PipelineConfig

__all__ = ["Flow", "PipelineConfig", "Price", "Stage", "price", "simulate"]
