"""The readout pipeline in simulated time: throughput, latency and energy."""

from sim.pipeline.flow import Flow, Stage, simulate
from sim.pipeline.readout import run_pipeline
from sim.pipeline.settings import PipelineConfig

__all__ = ["Flow", "PipelineConfig", "Stage", "run_pipeline", "simulate"]
