"""Load users' own code families, decoders, devices and other parts, and notice their changes.

A part is named by `module:Name` or by an entry in a table, or is given as an object. A `Shelf`
finds it, and `UserCode` tracks all that it reads, for the store's keys and for the workers.
"""

from sim.files.parts.names import short_name
from sim.files.parts.pickling import pack
from sim.files.parts.shelf import Options, PartName, Shelf, adopt, own_names, rounded
from sim.files.parts.user_code import Usage, UserCode

__all__ = [
    "Options",
    "PartName",
    "Shelf",
    "Usage",
    "UserCode",
    "adopt",
    "own_names",
    "pack",
    "rounded",
    "short_name",
]
