"""A testing machine's log, from its file to its force, time and travel in N, s and mm."""

from heteroeuclid_fem.io.logs.log import Log
from heteroeuclid_fem.io.logs.reading import read_log
from heteroeuclid_fem.io.logs.rig import Rig

__all__ = ["Log", "Rig", "read_log"]
