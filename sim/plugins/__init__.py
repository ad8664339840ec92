"""Load users' own code families, decoders, devices and other parts, and notice their changes.

A part is named by `module:Name` or by an entry in a table, or is given as an object. A `Registry`
finds it. `UserCode` records every file that it reads, so that stored results are keyed by those
files and workers receive them.

Stored results are reused only while four things stay the same: the source of the user's modules,
each file that they open while a part is built and first tried, the built part itself, and what it
does in a small trial. Only the trial shows what a part looks up by other means, such as an
environment variable. Files in the home folder's hidden folders, where libraries keep caches and
credentials, are not followed.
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
