"""What Algorithm 1 moves and computes, counted in closed form. No rate appears here.

    split A and B into FP16 planes                    L2 -> UB -> L2, on all cores
    for each of the three terms:
        for each block row of A:                      dealt to the cores in turn, wave by wave
            for each group of n_fused blocks:         A: L2 -> L1
                for each block column of B:
                    for each block of the group:      B: L2 -> L1;  L1 -> L0A, L0B;  Cube
                    add the earlier groups, store     L0C -> UB;  L2 -> UB -> L2
    reconstruct C from the three terms                L2 -> UB -> L2, on all cores

That is the reading "per group". Under "per block", the move from L0C to UB and an addition there
follow every block. Planes and terms are padded to whole fractals; the caller's A, B and C are not.
"""

from dataclasses import dataclass
from typing import NamedTuple

from sgemmcube._arithmetic import FRACTAL, pieces, round_up
from sgemmcube.ascend._blocking import Blocking, Reading, require_on_device
from sgemmcube.ascend._device import FP16_BYTES, FP32_BYTES, TERMS, Device

_SPLIT_INSTRUCTIONS = 5  # narrow, widen, subtract, scale, narrow
_RECONSTRUCTION_INSTRUCTIONS = 4  # scale and add, twice


class Count(NamedTuple):
    """An amount over the whole chip, and the part of it that falls to the busiest core."""

    chip: int
    core: float

    def times(self, factor: int) -> "Count":
        return Count(self.chip * factor, self.core * factor)


class Transfer(NamedTuple):
    """Bytes that cores read from L2 or write to it, and the part that reaches main memory."""

    l2: Count
    memory: Count


@dataclass(frozen=True)
class VectorPass:
    """One pass through UB, shared evenly by all cores: the split or the reconstruction."""

    load: Transfer
    vector_bytes: Count
    store: Transfer


@dataclass(frozen=True)
class Term:
    """One run of Algorithm 1."""

    active_cores: int
    blocks: Count
    fractal_steps: Count
    write_backs: Count
    fetch_a: Transfer
    fetch_b: Transfer
    l0a_bytes: Count
    l0b_bytes: Count
    l0c_bytes: Count
    added_bytes: Count
    load_c: Transfer
    store_c: Transfer


def count_vector_passes(m: int, k: int, n: int, device: Device) -> tuple[VectorPass, VectorPass]:
    """Count the split and the reconstruction, which do not depend on the blocking."""
    spills = _spills(m, k, n, device)

    def shared(size: int) -> Count:
        return Count(size, size / device.cores)

    operands, result = (m + n) * k * FP32_BYTES, m * n * FP32_BYTES
    padded_operands = (round_up(m) + round_up(n)) * round_up(k)
    padded_result = round_up(m) * round_up(n)
    split = VectorPass(
        load=_transfer(shared(operands), True),
        vector_bytes=shared(padded_operands * FP32_BYTES * _SPLIT_INSTRUCTIONS),
        store=_transfer(shared(padded_operands * 2 * FP16_BYTES), spills),
    )
    reconstruction = VectorPass(
        load=_transfer(shared(padded_result * TERMS * FP32_BYTES), spills),
        vector_bytes=shared(padded_result * FP32_BYTES * _RECONSTRUCTION_INSTRUCTIONS),
        store=_transfer(shared(result), True),
    )
    return split, reconstruction


def count_term(m: int, k: int, n: int, blocking: Blocking, reading: Reading) -> Term:
    """Count one term. Edge blocks shrink to whole fractals."""
    _, device, n_fused = require_on_device(blocking)
    spills = _spills(m, k, n, device)
    m, k, n = round_up(m), round_up(k), round_up(n)
    row_blocks, k_blocks = pieces(m, blocking.bm), pieces(k, blocking.bk)
    column_blocks, groups = pieces(n, blocking.bn), pieces(k_blocks, n_fused)

    # The first core is the busiest. The edge row is its own only if the last wave has no other.
    waves = pieces(row_blocks, device.cores)
    last_wave = row_blocks - (waves - 1) * device.cores
    edge_saving = row_blocks * blocking.bm - m if last_wave == 1 else 0
    block_rows, rows = Count(row_blocks, waves), Count(m, waves * blocking.bm - edge_saving)

    # The cores of a wave move in step, so they share one read of B from main memory.
    b_plane, active_cores = k * n * FP16_BYTES, min(row_blocks, device.cores)
    if b_plane <= device.l2_bytes:
        b_reads = Count(1, 1 / active_cores)
    else:
        b_reads = Count(waves, (waves - 1) / device.cores + 1 / last_wave)

    c_bytes = rows.times(n * FP32_BYTES)
    drains = k_blocks if reading == "per block" else groups
    return Term(
        active_cores=active_cores,
        blocks=block_rows.times(k_blocks * column_blocks),
        fractal_steps=Count(m // FRACTAL, rows.core / FRACTAL).times(k * n // FRACTAL**2),
        write_backs=block_rows.times(groups * column_blocks),
        fetch_a=_transfer(rows.times(k * FP16_BYTES), spills),
        fetch_b=Transfer(block_rows.times(b_plane), b_reads.times(b_plane if spills else 0)),
        l0a_bytes=rows.times(k * FP16_BYTES * column_blocks),
        l0b_bytes=block_rows.times(b_plane),
        l0c_bytes=c_bytes.times(drains),
        added_bytes=c_bytes.times(drains - 1),
        load_c=_transfer(c_bytes.times(groups - 1), spills),
        store_c=_transfer(c_bytes.times(groups), spills),
    )


def _spills(m: int, k: int, n: int, device: Device) -> bool:
    """Whether the four planes and three terms overfill L2, and so pass through main memory."""
    m, k, n = round_up(m), round_up(k), round_up(n)
    return 2 * (m + n) * k * FP16_BYTES + TERMS * m * n * FP32_BYTES > device.l2_bytes


def _transfer(size: Count, reaches_memory: bool) -> Transfer:
    return Transfer(size, size if reaches_memory else Count(0, 0))
