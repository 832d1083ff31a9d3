"""The range policies: what a product does about entries that its words do not hold."""

from .auto import Auto
from .base import Policy
from .check.policy import CheckPolicy
from .rescale import Rescale

__all__ = ["POLICIES", "Policy"]

POLICIES = {
    "auto": Auto(),
    "check": CheckPolicy(),
    "ignore": Policy(),
    "saturate": Policy(),  # it differs in the split alone: see `Splitting.saturate`
    "rescale": Rescale(),
}
