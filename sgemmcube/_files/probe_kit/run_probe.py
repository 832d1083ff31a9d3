"""Multiply the probe's operands on a device, and save the answer beside them as d.npy.

It needs PyTorch and NumPy alone. Only its route for the CPU could be tried by its authors.
"""

import argparse
import importlib
import json
from pathlib import Path

import numpy as np
import torch

DTYPES = {"fp16": "float16", "bf16": "bfloat16", "e4m3": "float8_e4m3fn", "e5m2": "float8_e5m2"}


def multiply(a: torch.Tensor, b: torch.Tensor, word_format: str, device: str) -> torch.Tensor:
    """Ask for one product with FP32 output. The operands come as float32."""
    if device == "cpu":  # it has no product that widens, so this probes its FP32 BLAS
        torch.set_num_threads(1)
        return a @ b
    if word_format == "tf32":
        if device.startswith("npu"):
            torch.npu.matmul.allow_hf32 = True
        torch.backends.cuda.matmul.allow_tf32 = True
        return a.to(device) @ b.to(device)
    a, b = (x.to(getattr(torch, DTYPES[word_format])).to(device) for x in (a, b))
    if a.element_size() == 1:
        one = torch.ones((), device=device)
        return torch._scaled_mm(a, b.T.contiguous().T, one, one, out_dtype=torch.float32)
    return torch.mm(a, b, out_dtype=torch.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", help="cuda, npu or cpu; or one of several, as in npu:1")
    device = parser.parse_args().device
    folder = Path(__file__).parent
    word_format = json.loads((folder / "probe.json").read_text())["word_format"]
    a, b = (torch.from_numpy(np.load(folder / name)).float() for name in ("a.npy", "b.npy"))

    try:
        if device.startswith("npu"):
            importlib.import_module("torch_npu")
        d = multiply(a, b, word_format, device).cpu()
    except (ImportError, AttributeError, RuntimeError, TypeError, AssertionError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise SystemExit(
            f"PyTorch {torch.__version__} cannot do this on {device}: {cause}"
        ) from None
    # Some versions of torch_npu drop out_dtype without a word.
    if (
        d.dtype != torch.float32
        or torch.equal(d.half().float(), d)
        or torch.equal(d.bfloat16().float(), d)
    ):
        raise SystemExit(
            f"{device} rounded its output to 16 bits; see INSTRUCTIONS.txt for another way"
        )
    np.save(folder / "d.npy", d.numpy())
    print(f"Saved {folder / 'd.npy'}")


if __name__ == "__main__":
    main()
