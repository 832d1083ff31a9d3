"""Multiply the probe's operands on a device, and save the result beside them as d.npy.

The script tries the routes that PyTorch may have to this product, best first, and says which it
took. It needs Python 3.7, NumPy and PyTorch, and for an Ascend torch_npu. Its cpu routes have met a
real device, and its cuda routes an NVIDIA H200. The others were written from the vendors' sources,
and tested against mocks.
"""

from __future__ import annotations

import argparse
import importlib
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")  # or choosing cuBLASLt logs a warning
try:
    import numpy as np
    import torch
except Exception as error:  # a broken installation raises more than ImportError
    sys.exit(
        f"Cannot import NumPy and PyTorch ({' '.join(str(error).split())[:200]}); "
        "install them, or multiply with your own code as INSTRUCTIONS.txt says."
    )

if TYPE_CHECKING:
    Matrix = np.ndarray[Any, Any]
    Route = Callable[[Matrix, Matrix], torch.Tensor]

DTYPES = {
    "fp32": "float32",
    "hf32": "float32",
    "tf32": "float32",
    "fp16": "float16",
    "bf16": "bfloat16",
    "e4m3": "float8_e4m3fn",
    "e5m2": "float8_e5m2",
}
FP8 = ("e4m3", "e5m2")
# Whether a format holds numbers of 24, 12 and 11 significant bits, and one beyond FP16's range.
FORMAT_BY_TRIALS_KEPT = {
    (True, True, True, True): "FP32",
    (False, True, True, True): "HF32",
    (False, False, True, True): "TF32",
    (False, False, True, False): "FP16",
}
# What FP32 output from 16-bit words needs, on the devices that have it.
NEEDED_FOR_OUT_DTYPE = {
    "cuda": "PyTorch 2.8 (2.10 for ROCm)",
    "npu": "torch_npu 2.9.0.post6 (release 26.1.0)",
    "xpu": "PyTorch 2.13",
}


class Backend:
    """The routes to one product on one device. Each takes float32 arrays, and gives a tensor."""

    def __init__(self, name: str, word_format: str, output_format: str) -> None:
        self.name, self.kind = name, name.partition(":")[0]
        self.word_format, self.output_format = word_format, output_format

    def start(self) -> None:
        """Load the device's backend, and see that the device answers."""
        if self.kind == "npu":
            importlib.import_module("torch_npu")
            if self.name != "npu":
                torch.npu.set_device(self.name)
        if self.kind == "cpu":
            torch.set_num_threads(1)  # threads may split k
        torch.ones(()).to(self.name).cpu()

    def routes(self) -> Iterator[tuple[str, Route]]:
        """Yield each route that would give the arithmetic asked for, with its name, best first."""
        word, output = self.word_format, self.output_format
        if self.kind == "cpu" and output == "fp32":
            yield "a @ b in float32, which probes the CPU's FP32 BLAS", self.in_float32
        elif word in FP8:
            yield "torch._scaled_mm", self.scaled_mm
        elif DTYPES[word] == "float32":
            if output == "fp32":
                allowed = "no narrower format" if word == "fp32" else word.upper()
                yield f"a @ b in float32, with {allowed} allowed", self.as_words_in_float32
        elif output == "fp32":
            yield from self.with_reduction_settings("torch.mm with out_dtype", self.with_out_dtype)
            if self.kind == "npu" and word == "fp16":
                yield "a @ b in float32, which a 910A computes from FP16 words", self.as_fp16
        elif output == word:
            yield from self.with_reduction_settings(f"a @ b in {DTYPES[word]}", self.in_words)

    def with_reduction_settings(self, name: str, route: Route) -> Iterator[tuple[str, Route]]:
        """Yield `route`; on CUDA, first with settings that keep cuBLAS from reordering its sums."""
        if self.kind == "cuda" and not torch.version.hip:
            flag = f"allow_{self.word_format}_reduced_precision_reduction"
            yield f"{name}, with split-K forbidden", without_split_k(flag)(route)
            yield f"{name}, with any split-K summed in FP32", partial(with_flag_off, flag, route)
        yield name, route

    def upload(self, word_format: str, *arrays: Matrix) -> list[torch.Tensor]:
        """Convert on the host, where it is exact, and only then copy to the device."""
        dtype = getattr(torch, DTYPES[word_format])
        return [torch.from_numpy(x).to(dtype).to(self.name) for x in arrays]

    def in_words(self, a: Matrix, b: Matrix) -> torch.Tensor:
        return torch.mm(*self.upload(self.word_format, a, b))

    def in_float32(self, a: Matrix, b: Matrix) -> torch.Tensor:
        return torch.mm(*self.upload("fp32", a, b))

    def with_out_dtype(self, a: Matrix, b: Matrix) -> torch.Tensor:
        self.require_kernel("aten::mm.dtype")
        return torch.mm(*self.upload(self.word_format, a, b), out_dtype=torch.float32)

    def scaled_mm(self, a: Matrix, b: Matrix) -> torch.Tensor:
        self.require_kernel("aten::_scaled_mm")
        x, y = self.upload(self.word_format, a, np.ascontiguousarray(b.T))  # B must be by columns
        one = torch.ones((1,) if self.kind == "npu" else ()).to(self.name)  # an Ascend needs 1-D
        dtype = getattr(torch, DTYPES[self.output_format])
        d = torch._scaled_mm(x, y.t(), scale_a=one, scale_b=one, out_dtype=dtype)
        return d[0] if isinstance(d, tuple) else d  # early versions add the largest magnitude

    def as_words_in_float32(self, a: Matrix, b: Matrix) -> torch.Tensor:
        may_round = self.word_format != "fp32"
        if self.kind == "npu":
            torch.npu.matmul.allow_hf32 = may_round
        elif self.kind == "xpu":
            torch.backends.mkldnn.allow_tf32 = may_round
        else:
            os.environ["HIPBLASLT_ALLOW_TF32"] = str(int(may_round))  # for older builds for ROCm
            torch.backends.cuda.matmul.allow_tf32 = may_round
        self.require_float32_to_become(self.word_format.upper(), a, b)
        return self.in_float32(a, b)

    def as_fp16(self, a: Matrix, b: Matrix) -> torch.Tensor:
        self.require_float32_to_become("FP16", a, b)
        return self.in_float32(a, b)

    def require_kernel(self, operator: str) -> None:
        """Refuse an operator that the backend lacks, since it might run on the CPU instead."""
        if self.kind in ("cpu", "cuda"):  # these never hand an operator on
            return
        try:
            key = torch._C._dispatch_key_for_device(self.kind)
            has_kernel = torch._C._dispatch_has_kernel_for_dispatch_key(operator, key)
        except (AttributeError, RuntimeError):  # this PyTorch is older than the operator
            has_kernel = False
        if not has_kernel:
            raise RuntimeError(f"there is no {self.kind} kernel for {operator}")

    def require_float32_to_become(self, wanted: str, a: Matrix, b: Matrix) -> None:
        """Measure how a float32 product rounds its operands, since devices ignore flags silently.

        The trial has the probe's shape, so that the library picks the same kernel for both.
        """
        x, y = np.zeros_like(a), np.zeros_like(b)
        trials = np.array([1 + 2.0**-23, 1 + 2.0**-11, 1 + 2.0**-10, 2.0**20], np.float32)
        x[:4, 0], y[0, 0] = trials, 1
        kept = self.in_float32(x, y).cpu().numpy()[:4, 0] == trials
        found = FORMAT_BY_TRIALS_KEPT.get(tuple(kept), "another format")
        if found != wanted:
            raise RuntimeError(f"it multiplies float32 in {found}, not in {wanted}")

    def download(self, result: torch.Tensor) -> Matrix:
        """Return the values as float32, if they are of the format that was asked for."""
        if result.dtype != getattr(torch, DTYPES[self.output_format]):
            raise RuntimeError(f"it returned {result.dtype}")
        d: Matrix = result.cpu().float().numpy()
        if self.output_format == "fp32" and fits_16_bits(d):
            raise RuntimeError("it rounded the output to 16 bits")
        return d

    def advice(self) -> str:
        """Say what to do once every route has failed."""
        word, output = self.word_format, self.output_format
        if word in ("fp16", "bf16") and output != word:
            needed = NEEDED_FOR_OUT_DTYPE.get(self.kind) if output == "fp32" else None
            upgrade = f", or use at least {needed}" if needed else ""
            return (
                f"write the probe again with --word-format {word} --output-format {word}{upgrade}"
            )
        if word == "tf32" and self.kind == "npu":
            return "write the probe again with --word-format hf32, or fp16 on a 910A"
        if word == "hf32" and self.kind != "npu":
            return "only an Ascend has HF32, so write the probe again with --word-format tf32"
        if word == "e5m2":
            return "write the probe again with --word-format e4m3"
        if word == "fp16":
            return "use a newer PyTorch, or your own code as INSTRUCTIONS.txt says"
        return "write the probe again with --word-format fp16 --output-format fp16"


@contextmanager
def without_split_k(flag: str) -> Iterator[None]:
    """Forbid split-K, which PyTorch can do from 2.10 on, and only through cuBLASLt."""
    cuda = torch.backends.cuda
    library = cuda.preferred_blas_library()
    setattr(cuda.matmul, flag, (False, False))
    try:
        cuda.preferred_blas_library("cublaslt")
        yield
    finally:
        setattr(cuda.matmul, flag, False)
        cuda.preferred_blas_library(library)


def with_flag_off(flag: str, route: Route, a: Matrix, b: Matrix) -> torch.Tensor:
    setattr(torch.backends.cuda.matmul, flag, False)
    return route(a, b)


def fits_16_bits(d: Matrix) -> bool:
    """Whether FP16 or BF16 holds every finite entry."""
    finite = d[np.isfinite(d)]
    with np.errstate(all="ignore"):
        fits_fp16 = (finite.astype(np.float16) == finite).all()
    return bool(fits_fp16 or not (finite.view(np.uint32) & 0xFFFF).any())


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200].rstrip(".") or type(error).__name__


@contextmanager
def or_exit(failure: str, advice: str) -> Iterator[None]:
    """End the script with one line, whatever a library raises."""
    try:
        yield
    except Exception as error:
        sys.exit(f"{failure} ({first_line(error)}); {advice}.")


def read_formats(path: Path) -> tuple[str, str]:
    """Return the format of the words, and that of the output."""
    manifest = json.loads(path.read_text())
    formats = manifest["word_format"], manifest.get("output_format", "fp32")
    if not all(name in DTYPES for name in formats):
        raise ValueError(f"{path.name} names the formats {formats}")
    return formats


def multiply(device: Backend, a: Matrix, b: Matrix) -> Matrix:
    """Return the result of the first route that works, or exit with advice."""
    where = f"PyTorch {torch.__version__} on {device.name}"
    for name, route in device.routes():
        try:
            d = device.download(route(a, b))
        except Exception as error:  # which kind differs between backends and versions
            print(f"Passed over {name}: {first_line(error)}", flush=True)
        else:
            print(f"{where} took the route: {name}")
            return d
    product = f"{device.word_format.upper()} words with {device.output_format.upper()} output"
    sys.exit(f"{where} has no route for {product}; {device.advice()}.")


def save(d: Matrix, folder: Path) -> None:
    """Write d.npy whole or not at all, and leave no other file, even after SIGTERM."""
    unfinished = folder / "d.unfinished.npy"
    handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        np.save(str(unfinished), d)
        unfinished.replace(folder / "d.npy")
    finally:
        if unfinished.is_file():
            unfinished.unlink()
        signal.signal(signal.SIGTERM, handler)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", help="npu, cuda, xpu, mps or cpu; or one of several, as in npu:1")
    name, folder = parser.parse_args().device, Path(__file__).parent

    with or_exit(f"Cannot read the probe in {folder}", "copy the whole folder again"):
        device = Backend(name, *read_formats(folder / "probe.json"))
        a, b = (np.load(str(folder / file)).astype(np.float32) for file in ("a.npy", "b.npy"))
    with or_exit(
        f"PyTorch {torch.__version__} cannot use the device {name!r}",
        "check its driver and PyTorch's build, or name npu, cuda, xpu, mps or cpu",
    ):
        device.start()
    d = multiply(device, a, b)
    with or_exit(
        f"Cannot save d.npy in {folder}", "run a copy of the folder that you can write to"
    ):
        save(d, folder)
    print(f"Saved {folder / 'd.npy'}. Bring the folder back, as INSTRUCTIONS.txt says.")


if __name__ == "__main__":
    main()
