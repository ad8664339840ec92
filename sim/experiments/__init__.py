"""Experiments. A new one is a subclass of `Experiment` in a file here, and a line in the table."""

from sim.experiments.base import Experiment
from sim.experiments.code_comparison import CodeComparison
from sim.experiments.fault_injection import FaultInjection
from sim.experiments.network import Network
from sim.experiments.threshold_sweep import ThresholdSweep
from sim.experiments.throughput import Throughput

EXPERIMENTS: dict[str, type[Experiment]] = {
    "threshold_sweep": ThresholdSweep,
    "fault_injection": FaultInjection,
    "throughput": Throughput,
    "code_comparison": CodeComparison,
    "network": Network,
}

__all__ = ["EXPERIMENTS", "Experiment"]
