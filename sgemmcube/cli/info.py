"""Show the kernel, the threads, and the BLAS that NumPy runs."""

import argparse

import numpy as np

import sgemmcube
from sgemmcube._host.machine import blas_info, cpu_name
from sgemmcube._text import labelled, to_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON alone")


def run(arguments: argparse.Namespace) -> None:
    library, blas = sgemmcube.info(), blas_info()
    if arguments.json:
        print(to_json({**library, "cpu": cpu_name(), "numpy": np.__version__, "blas": blas}))
        return
    details = ", ".join(f"{key} {value}" for key, value in blas.items() if value and key != "name")
    lines = {
        "sgemmcube": library["version"],
        "CPU": cpu_name(),
        "kernel": f"{library['isa']} (available: {', '.join(library['available_isas'])})",
        "threads": f"{library['threads']} ({'' if library['openmp'] else 'built without '}OpenMP)",
        "NumPy": np.__version__,
        "BLAS": f"{blas['name']} ({details})" if details else blas["name"],
    }
    print(*labelled(lines), sep="\n")
