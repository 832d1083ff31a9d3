"""Rank the blockings of one product by their modelled speed on an Ascend NPU.

A is M x K and B is K x N. Every figure is modelled; none is measured.
"""

import argparse
from operator import itemgetter

from sgemmcube._arithmetic import require_positive_integer
from sgemmcube._text import Column, percent, table, to_json
from sgemmcube.ascend import ASCEND_910A, ASCEND_910B3, Device, Simulation, rank_blockings
from sgemmcube.ascend._blocking import PIPELINES, READINGS

_DEVICES = {"910A": ASCEND_910A, "910B3": ASCEND_910B3}
_READINGS = {reading.replace(" ", "-"): reading for reading in READINGS}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("m", metavar="M", type=int, help="rows of A")
    parser.add_argument("k", metavar="K", type=int, help="columns of A, and rows of B")
    parser.add_argument("n", metavar="N", type=int, help="columns of B")
    parser.add_argument(
        "--device",
        type=str.upper,
        choices=_DEVICES,
        default="910A",
        help="the chip (default: %(default)s)",
    )
    parser.add_argument(
        "--pipeline",
        choices=PIPELINES,
        default="double",
        help="double or single buffering (default: %(default)s)",
    )
    parser.add_argument(
        "--reading",
        choices=_READINGS,
        default="per-group",
        help="how often Algorithm 1 drains its accumulator (default: %(default)s)",
    )
    parser.add_argument(
        "--top", metavar="COUNT", type=int, default=10, help="rows to show (default: %(default)s)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with every level")


def run(arguments: argparse.Namespace) -> None:
    top = require_positive_integer("--top", arguments.top)
    device = _DEVICES[arguments.device]
    shape, reading = (arguments.m, arguments.k, arguments.n), _READINGS[arguments.reading]
    ranking = rank_blockings(*shape, device, arguments.pipeline, reading=reading)
    if arguments.json:
        print(to_json(_document(ranking, top, device)))
    else:
        _print_table(ranking, top, device)


def _print_table(ranking: list[Simulation], top: int, device: Device) -> None:
    shape = " x ".join(map(str, ranking[0].shape))
    print(f"{shape} on the {device.name}, {ranking[0].pipeline}-buffered: modelled, not measured")
    print(
        f"{len(ranking)} feasible blockings, drained {ranking[0].reading}; "
        f"FP32-equivalent peak {device.peak_tflops:.1f} TFLOP/s"
    )
    rows = [
        {
            "rank": rank,
            **_sizes(each),
            "cores": each.active_cores,
            "TFLOP/s": f"{each.tflops:#.3g}",
            "of peak": percent(each.tflops / device.peak_tflops),
            "bottleneck": each.bottleneck,
        }
        for rank, each in enumerate(ranking[:top], start=1)
    ]
    columns = [Column(x, "<" if x == "bottleneck" else ">", itemgetter(x)) for x in rows[0]]
    print("", *table(rows, columns), sep="\n")


def _document(ranking: list[Simulation], top: int, device: Device) -> dict[str, object]:
    return {
        "figures": "modelled",
        **dict(zip("mkn", ranking[0].shape, strict=True)),
        "device": device.name,
        "pipeline": ranking[0].pipeline,
        "reading": ranking[0].reading,
        "peak_tflops": device.peak_tflops,
        "feasible_blockings": len(ranking),
        "blockings": [
            {
                **_sizes(each),
                "tflops": each.tflops,
                "seconds": each.seconds,
                "bottleneck": each.bottleneck,
                "active_cores": each.active_cores,
                "cube_cycles": each.cube_cycles,
                "bytes": each.bytes,
                "busy_seconds": each.busy_seconds,
                "stage_seconds": each.stage_seconds,
            }
            for each in ranking[:top]
        ],
    }


def _sizes(simulation: Simulation) -> dict[str, int | None]:
    return {name: getattr(simulation.blocking, name) for name in ("bm", "bk", "bn", "n_fused")}
