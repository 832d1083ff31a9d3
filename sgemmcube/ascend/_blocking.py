"""Block sizes, and the limits that a device's buffers put on them."""

from dataclasses import dataclass
from itertools import count
from typing import Literal, get_args

from sgemmcube._arithmetic import FRACTAL, require_positive_integer
from sgemmcube.ascend._device import ASCEND_910A, Device

Pipeline = Literal["double", "single"]
Reading = Literal["per block", "per group"]
"""How often Algorithm 1 starts its accumulator from zero. The paper can be read either way."""

PIPELINES: tuple[Pipeline, ...] = get_args(Pipeline)
READINGS: tuple[Reading, ...] = get_args(Reading)


def require_device(device: object) -> Device:
    """Return `device` if it is one."""
    if not isinstance(device, Device):
        raise TypeError(f"device must be a Device, such as ASCEND_910A, not {device!r}")
    return device


@dataclass(frozen=True)
class Blocking:
    """The block sizes of the paper's Algorithm 1. The default is the paper's best.

    The bits of `gemm` depend on `bk` and `n_fused` alone.

    Parameters
    ----------
    bm, bk, bn : int, default 176, 64 and 176
        A is partitioned into blocks of `bm` x `bk`, and B into blocks of `bk` x `bn`. Each is a
        multiple of 16.
    n_fused : int, optional
        The paper's N_fused: how many blocks of A, along k, make a group that stays in L1. It
        defaults to as many as L1 holds beside two blocks of B, or without a device to all of k.
    device : Device or None, default ASCEND_910A
        The chip whose buffers the blocks must fit. None lifts the limits. Such a blocking can
        schedule `gemm`, but cannot be modelled.

    Raises
    ------
    ValueError
        If the blocks overfill a buffer, which the message names.

    Examples
    --------
    >>> from sgemmcube import ascend
    >>> ascend.Blocking().n_fused, ascend.Blocking(96, 128, 128).n_fused
    (44, 40)
    """

    __module__ = "sgemmcube.ascend"

    bm: int = 176
    bk: int = 64
    bn: int = 176
    n_fused: int | None = None
    device: Device | None = ASCEND_910A

    def __post_init__(self) -> None:
        for name in ("bm", "bk", "bn"):
            size = require_positive_integer(name, getattr(self, name))
            if size % FRACTAL:
                raise ValueError(f"{name} must be a multiple of {FRACTAL}, not {size}")
            object.__setattr__(self, name, size)
        if self.n_fused is not None:
            object.__setattr__(self, "n_fused", require_positive_integer("n_fused", self.n_fused))
        if self.device is None:
            return

        device, sizes = require_device(self.device), (self.bm, self.bk, self.bn)
        if shortage := device._shortage(*sizes):
            raise ValueError(f"blocking {sizes} {shortage}")
        most = device._most_fused(*sizes)
        if self.n_fused is None:
            object.__setattr__(self, "n_fused", most)
        elif self.n_fused > most:
            raise ValueError(
                f"blocking {sizes} with n_fused={self.n_fused} "
                f"{device._shortage(*sizes, self.n_fused)}; n_fused can be at most {most}"
            )

    @property
    def fusion_efficiency(self) -> float:
        """The paper's f: the share of L1 that a group of A's blocks fills."""
        _, device, n_fused = require_on_device(self)
        return n_fused * self.bm * self.bk / device.l1_elements


def require_on_device(blocking: object) -> tuple[Blocking, Device, int]:
    """Return a blocking (the default for None) with its device and `n_fused`, if it has them."""
    blocking = Blocking() if blocking is None else blocking
    if not isinstance(blocking, Blocking):
        raise TypeError(f"blocking must be a Blocking, not {blocking!r}")
    if blocking.device is None or blocking.n_fused is None:
        raise ValueError("a blocking with device=None has no buffers to model; give it a device")
    return blocking, blocking.device, blocking.n_fused


def require_shape(m: object, k: object, n: object) -> tuple[int, int, int]:
    """Return the sizes of a product, if each is a positive integer that could index an array."""
    m, k, n = map(require_positive_integer, "mkn", (m, k, n))
    if max(m, k, n) >= 2**63:
        raise ValueError("m, k and n must each be below 2**63")
    return m, k, n


def feasible_blockings(device: Device = ASCEND_910A) -> list[Blocking]:
    """List every blocking that fits a device.

    Parameters
    ----------
    device : Device, default ASCEND_910A
        The chip.

    Returns
    -------
    list of Blocking
        Each has a full L1. They come by rising (bm, bk, bn).
    """
    shortage = require_device(device)._shortage
    blockings = []
    # Every limit tightens as a size grows, so each loop ends at its first size that does not fit.
    for bm in count(FRACTAL, FRACTAL):
        if shortage(bm, FRACTAL, FRACTAL):
            break
        for bk in count(FRACTAL, FRACTAL):
            if shortage(bm, bk, FRACTAL):
                break
            for bn in count(FRACTAL, FRACTAL):
                if shortage(bm, bk, bn):
                    break
                blockings.append(Blocking(bm, bk, bn, device=device))
    return blockings
