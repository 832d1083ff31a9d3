"""As much of PyTorch as the probe's script calls, on devices that act as their vendors' code says.

docs/probe.md lists the sources. Each device multiplies on one of our engines, and the CPU,
or a device's plain FP32 units, in float64: so the bits tell which of them made a result.
"""

import os
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from sgemmcube import mma, round_to

FORMATS = {"float16": "fp16", "bfloat16": "bf16", "float8_e4m3fn": "e4m3", "float8_e5m2": "e5m2"}


@dataclass(frozen=True)
class Machine:
    kind: str
    version: tuple
    engine: str = "cube"
    kernels: tuple = ()
    """The optional operators that the backend registers."""
    formats: tuple = ("fp16", "bf16")
    hip: bool = False
    cublaslt_fails: bool = False
    out_dtype_fault: str = ""
    """"dropped", or the dtype that the result passes through."""


def rounded(values, dtype):
    with np.errstate(all="ignore"):
        if dtype == "float16":
            return values.astype(np.float16).astype(np.float32)
        return values if dtype == "float32" else round_to(values, FORMATS[dtype])


def in_float64(a, b):
    return (a.astype(np.float64) @ b).astype(np.float32)


@dataclass
class Tensor:
    values: np.ndarray
    dtype: str = "float32"
    device: str = "cpu"

    def cpu(self):
        return type(self)(self.values, self.dtype)

    def float(self):
        return type(self)(self.values, "float32", self.device)

    def t(self):
        return type(self)(self.values.T, self.dtype, self.device)

    def numpy(self):
        if self.device != "cpu" or self.dtype not in ("float16", "float32"):
            raise TypeError(f"can't convert a {self.device} tensor of {self.dtype} to numpy")
        return self.values.astype(self.dtype)


class CudaFlags:
    def __init__(self, version):
        vars(self).update(version=version, allow_tf32=False)

    def __setattr__(self, name, value):
        if "bf16" in name and self.version < (2, 0):
            raise AssertionError(f"Unknown attribute {name}")
        if isinstance(value, tuple) and self.version < (2, 10):
            raise RuntimeError(f"set_{name} expects a bool, but got tuple")
        vars(self)[name] = value


class Torch:
    """Stands in for the module. `calls` has the device and the settings of each product."""

    def __init__(self, machine):
        self.machine, self.calls, self.library, self.threads = machine, [], "cublas", 2
        self.__version__ = ".".join(map(str, machine.version))
        self.version = SimpleNamespace(hip="6.4" if machine.hip else None)
        self.backends = SimpleNamespace(
            cuda=SimpleNamespace(matmul=CudaFlags(machine.version)),
            mkldnn=SimpleNamespace(allow_tf32=False),
        )
        if machine.version >= (2, 4):
            self.backends.cuda.preferred_blas_library = self._prefer
        self.npu = SimpleNamespace(matmul=SimpleNamespace(allow_hf32=False), current="npu")
        self.npu.set_device = lambda name: setattr(self.npu, "current", name)
        self._C = SimpleNamespace(_dispatch_has_kernel_for_dispatch_key=self._has_kernel)
        if machine.version >= (2, 0):
            self._C._dispatch_key_for_device = str.upper
        for dtype in ("float32", *FORMATS):
            if "float8" not in dtype or machine.version >= (2, 1):
                setattr(self, dtype, dtype)

        class OnMachine(Tensor):
            def to(self, target):
                if target == "float32" or target in FORMATS:
                    return OnMachine(rounded(self.values, target), target, self.device)
                if target.partition(":")[0] not in ("cpu", machine.kind):
                    raise AssertionError(f"Torch not compiled with {target.upper()} enabled")
                return OnMachine(self.values, self.dtype, target)

        self.from_numpy = self.Tensor = OnMachine

    def ones(self, shape):
        return self.Tensor(np.ones(shape, np.float32))

    def set_num_threads(self, count):
        self.threads = count

    def mm(self, a, b, out_dtype=None):
        machine, word = self.machine, FORMATS.get(a.dtype) or self._float32_becomes(a.device)
        if out_dtype and machine.version < (2, 8):
            raise TypeError("mm() got an unexpected keyword argument 'out_dtype'")
        if out_dtype and "aten::mm.dtype" not in machine.kernels:
            raise NotImplementedError("Could not run 'aten::mm.dtype' on this backend.\nMore...")
        reduction = vars(self.backends.cuda.matmul).get(
            f"allow_{word}_reduced_precision_reduction", True
        )
        if reduction == (False, False) and (self.library != "cublaslt" or machine.cublaslt_fails):
            raise RuntimeError("allow_splitk=False) requires the cuBLASLt backend")
        x, y = a.values, b.values
        if a.dtype == "float32" and word:
            x, y = (round_to(z, word, range_policy="saturate") for z in (x, y))
        d = self._product(x, y, word, a.device)
        self.calls.append((a.device, a.dtype, reduction, self.library))
        if out_dtype and machine.out_dtype_fault == "dropped":
            out_dtype = None
        elif out_dtype and machine.out_dtype_fault:
            d = rounded(d, machine.out_dtype_fault)
        return self.Tensor(rounded(d, out_dtype or a.dtype), out_dtype or a.dtype, a.device)

    def _scaled_mm(self, a, b, *, scale_a, scale_b, out_dtype):
        if "aten::_scaled_mm" not in self.machine.kernels:  # the backend falls back to the CPU
            return self.Tensor(rounded(in_float64(a.values, b.values), out_dtype), out_dtype)
        if not (a.values.flags.c_contiguous and b.values.flags.f_contiguous):
            raise RuntimeError("Only multiplication of row-major and column-major matrices")
        if a.device == "npu" and not scale_a.values.shape == scale_b.values.shape == (1,):
            raise RuntimeError("the scales must have the shape (1,)")
        if a.dtype == "float8_e5m2" and a.device != "cpu":
            raise ValueError("Multiplication of two Float8_e5m2 matrices is not supported")
        d = self._product(a.values, b.values, FORMATS[a.dtype], a.device)
        d = rounded(d * scale_a.values * scale_b.values, out_dtype)
        self.calls.append((a.device, a.dtype))
        result = self.Tensor(d, out_dtype, a.device)
        return result if self.machine.version >= (2, 5) else (result, self.ones(()))

    def _product(self, x, y, word, device):
        if word and word not in self.machine.formats:
            raise RuntimeError(f"{word} is unsupported by this device")
        if device == "cpu" or not word:
            return in_float64(x, y)
        return mma(x, y, engine=self.machine.engine, word_format=word)

    def _float32_becomes(self, device):
        machine = self.machine
        if device == "cpu":
            return None
        if machine.kind == "npu" and "hf32" not in machine.formats:  # a 910A, whatever the flag
            return "fp16"
        allowed = {
            "npu": self.npu.matmul.allow_hf32,
            "xpu": self.backends.mkldnn.allow_tf32,
            "cuda": self.backends.cuda.matmul.allow_tf32,
        }.get(machine.kind)
        if machine.hip and machine.version < (2, 10):
            allowed = allowed and os.environ.get("HIPBLASLT_ALLOW_TF32") == "1"
        word = "hf32" if machine.kind == "npu" else "tf32"
        if allowed and word in machine.formats:
            return word
        return "fp32" if "fp32" in machine.formats else None

    def _prefer(self, library=None):
        self.library = library or self.library
        return self.library

    def _has_kernel(self, operator, key):
        if operator == "aten::mm.dtype" and self.machine.version < (2, 8):
            raise RuntimeError(f"operator {operator} does not exist")
        return key == self.machine.kind.upper() and operator in self.machine.kernels
