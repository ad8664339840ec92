"""The readout pipeline in simulated time: throughput, latency and energy."""

from sim.pipeline.flow import Flow, Stage, simulate
from sim.pipeline.settings import PipelineConfig

__all__ = ["Flow", "PipelineConfig", "Stage", "simulate"]
