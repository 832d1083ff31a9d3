"""Experiments on speed: modelled for the Ascend 910A, or timed on this CPU."""
