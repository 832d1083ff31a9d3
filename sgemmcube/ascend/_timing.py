"""From counts to cycles: how long each unit of the busiest core works, and what overlaps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgemmcube.ascend._counts import Term, Transfer, VectorPass
from sgemmcube.ascend._device import Device


class Stage(NamedTuple):
    """The split, one term, or the reconstruction. A level or unit that takes no part is absent."""

    cycles: float
    busy_cycles: dict[str, float]
    bytes: dict[str, int]


def time_vector_pass(work: VectorPass, device: Device, double: bool) -> Stage:
    """Time a pass through UB, in chunks of half of it."""
    vector = work.vector_bytes.core / device.vector_rate
    chunks = math.ceil((work.load.l2.core + work.store.l2.core) / (device.ub_bytes / 2))
    steps = _load_cycles(work.load, device), vector, _store_cycles(work.store, device)
    cycles = _overlap(steps, chunks if double else 1)
    return _stage(cycles, {"vector": vector}, {}, device, (), work.load, work.store)


def time_term(term: Term, device: Device, double: bool) -> Stage:
    """Time one run of Algorithm 1."""
    busy = {
        "L0A": term.l0a_bytes.core / device.l1_to_l0a_rate,
        "L0B": term.l0b_bytes.core / device.l1_to_l0b_rate,
        "L0C": term.l0c_bytes.core / device.l0c_to_ub_rate,
        "Cube": term.fractal_steps.core,
        "vector": term.added_bytes.core / device.vector_rate,
        "overhead": term.blocks.core * device.block_overhead,
    }
    blocks, write_backs = (term.blocks.core, term.write_backs.core) if double else (1, 1)

    # While the Cube multiplies one block, the next is staged and the one after it is fetched.
    staging = busy["L0A"] + busy["L0B"]
    multiply = _overlap((_load_cycles(term.fetch_b, device), staging, busy["Cube"]), blocks)
    # The Cube waits while its one accumulator moves to UB, but not while UB is added or stored.
    accumulate = multiply + busy["overhead"] + busy["L0C"]
    store = _load_cycles(term.load_c, device) + busy["vector"] + _store_cycles(term.store_c, device)
    # L1 has room for one group of A, so nothing hides the fetch of the next.
    cycles = _load_cycles(term.fetch_a, device) + _overlap((accumulate, store), write_backs)

    moved = {"L0A": term.l0a_bytes.chip, "L0B": term.l0b_bytes.chip, "L0C": term.l0c_bytes.chip}
    fetches = term.fetch_a, term.fetch_b
    return _stage(cycles, busy, moved, device, fetches, term.load_c, term.store_c)


def _overlap(steps: Sequence[float], items: float) -> float:
    """A pipeline of equal items: its slowest step in full, and the others for one item."""
    slowest = max(steps)
    return slowest + (sum(steps) - slowest) / items


def _stage(
    cycles: float,
    busy: dict[str, float],
    moved: dict[str, int],
    device: Device,
    fetches: Sequence[Transfer],
    load: Transfer,
    store: Transfer,
) -> Stage:
    """Add the levels that fetches into L1, and loads and stores of UB, pass through."""
    reads = (*fetches, load)
    into_l1 = sum(fetch.l2.core for fetch in fetches) / device.l2_read_rate
    into_ub = load.l2.core / device.l2_read_rate
    memory_bytes = sum(transfer.memory.chip for transfer in (*reads, store))
    busy = busy | {
        "main memory": max(
            sum(read.memory.core for read in reads) / device.memory_read_rate,
            store.memory.core / device.memory_write_rate,
            _bandwidth_cycles(memory_bytes, device),
        ),
        "L2": into_l1 + into_ub + store.l2.core / device.l2_write_rate,
        "L1": into_l1,
        "UB": into_ub + store.l2.core / device.ub_write_rate,
    }
    moved = moved | {
        "main memory": memory_bytes,
        "L2": sum(transfer.l2.chip for transfer in (*reads, store)),
        "L1": sum(fetch.l2.chip for fetch in fetches),
        "UB": load.l2.chip + store.l2.chip,
    }
    # Transfers that overlap still take turns at the levels that they share.
    return Stage(max(cycles, *busy.values()), busy, moved)


def _load_cycles(load: Transfer, device: Device) -> float:
    """A transfer streams through all its links at once, at the pace of the slowest."""
    return max(
        load.l2.core / device.l2_read_rate,
        load.memory.core / device.memory_read_rate,
        _bandwidth_cycles(load.memory.chip, device),
    )


def _store_cycles(store: Transfer, device: Device) -> float:
    return max(
        store.l2.core / min(device.ub_write_rate, device.l2_write_rate),
        store.memory.core / device.memory_write_rate,
        _bandwidth_cycles(store.memory.chip, device),
    )


def _bandwidth_cycles(size: int, device: Device) -> float:
    return size / device.memory_bandwidth * device.clock_hz
