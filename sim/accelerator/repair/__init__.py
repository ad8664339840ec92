"""Repair a tile's faults, whether programming, a diagnosis or a scan has found them."""

from sim.accelerator.repair.damage import Correction, Damage, assess
from sim.accelerator.repair.policy import CORRECT_ABOVE, IN_THE_DEVICES, Method, RepairPolicy
from sim.accelerator.repair.procedure import refresh, repair, worst_first
from sim.accelerator.repair.remedies import ON_COLUMNS, Repair
from sim.accelerator.repair.service import Service

__all__ = [
    "CORRECT_ABOVE",
    "IN_THE_DEVICES",
    "ON_COLUMNS",
    "Correction",
    "Damage",
    "Method",
    "Repair",
    "RepairPolicy",
    "Service",
    "assess",
    "refresh",
    "repair",
    "worst_first",
]
