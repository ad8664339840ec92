"""Load users' own code families, decoders, devices and other parts, and notice their changes.

A part is named by `module:Name` or by an entry in a table, or is given as an object. A `Registry`
finds it. `UserCode` records every file that it reads, so that stored results are keyed by those
files and workers receive them.
"""

from sim.plugins.names import short_name
from sim.plugins.pickling import pack
from sim.plugins.registry import Options, PartName, Registry, adopt, own_names, rounded
from sim.plugins.user_code import Usage, UserCode

__all__ = [
    "Options",
    "PartName",
    "Registry",
    "Usage",
    "UserCode",
    "adopt",
    "own_names",
    "pack",
    "rounded",
    "short_name",
]
