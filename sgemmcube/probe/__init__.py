"""Which engine does a device have? One matrix product tells."""

from sgemmcube.probe._finding import Finding
from sgemmcube.probe._identify import identify
from sgemmcube.probe._inputs import inputs

__all__ = ["Finding", "identify", "inputs"]
