"""The table of experiments. Each has a folder with its settings, its simulation and its report."""

from sim.experiments.base import Experiment
from sim.experiments.code_comparison import CodeComparison
from sim.experiments.fault_injection import FaultInjection
from sim.experiments.latency import Latency
from sim.experiments.lifetime import Lifetime
from sim.experiments.network import Network
from sim.experiments.threshold_sweep import ThresholdSweep
from sim.experiments.throughput import Throughput

EXPERIMENTS: dict[str, type[Experiment]] = {
    "threshold_sweep": ThresholdSweep,
    "fault_injection": FaultInjection,
    "throughput": Throughput,
    "code_comparison": CodeComparison,
    "network": Network,
    "lifetime": Lifetime,
    "latency": Latency,
}

__all__ = ["EXPERIMENTS", "Experiment"]
