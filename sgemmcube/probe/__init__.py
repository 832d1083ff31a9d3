"""Which engine does a device have, and why has its result these bits? One matrix product tells."""

from sgemmcube.probe._explain import explain
from sgemmcube.probe._explain.explanation import Explanation
from sgemmcube.probe._explain.fault import Fault
from sgemmcube.probe._identify import identify
from sgemmcube.probe._identify.finding import Finding
from sgemmcube.probe._operands import inputs

__all__ = ["Explanation", "Fault", "Finding", "explain", "identify", "inputs"]
