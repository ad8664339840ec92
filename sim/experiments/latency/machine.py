"""Describe the processor and the software on which times are measured."""

import platform
from importlib.metadata import version
from pathlib import Path


def cpu_name() -> str:
    """The model name of this machine's processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def software() -> str:
    """The operating system, and the versions of Python, NumPy and numba."""
    return (
        f"{platform.system()}, Python {platform.python_version()}, "
        f"NumPy {version('numpy')} and numba {version('numba')}"
    )
