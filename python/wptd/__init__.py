"""Write charging policies for wptd, simulate them, and load the results.

The Gymnasium environment is in `wptd.env`. Importing `wptd` alone loads neither Gymnasium nor pandas, so a
policy starts quickly.
"""

from ._block import Block, Limits
from ._error import Error
from ._policy import Policy, Slot, serve
from ._records import read_records, read_trace
from ._simulate import simulate
from ._study import read_study

__all__ = [
    "Block",
    "Error",
    "Limits",
    "Policy",
    "Slot",
    "read_records",
    "read_study",
    "read_trace",
    "serve",
    "simulate",
]
