"""The script that goes to a device, on mocks of the vendors' libraries, and on the real CPU."""

import ast
import json
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from probe.mock_torch import Machine, Torch, in_float64, rounded
from support import assert_same_bits

from sgemmcube import mma, round_to
from sgemmcube.probe import _kit, identify

SCRIPT = Path(_kit.__file__).with_name("run_probe.py")
DTYPES = {"fp32": "float32", "fp16": "float16", "bf16": "bfloat16"}

OUT_DTYPE, SCALED_MM = "aten::mm.dtype", "aten::_scaled_mm"
WITH_TF32 = ("fp16", "bf16", "tf32")
WITH_HF32 = ("fp16", "bf16", "hf32", "fp32")
FP8 = ("e4m3", "e5m2")
WITH_FP8 = WITH_TF32 + FP8
ASCEND_910A = Machine("npu", (1, 11), formats=("fp16",))
ASCEND_910B = Machine("npu", (2, 9), "910b", formats=WITH_HF32)  # with torch_npu 26.0.0
ASCEND_950 = Machine("npu", (2, 9), "cube-fused", (OUT_DTYPE, SCALED_MM), WITH_HF32 + FP8)
V100 = Machine("cuda", (1, 13), "v100", formats=("fp16",))
H100 = Machine("cuda", (2, 10), "h100", (OUT_DTYPE, SCALED_MM), WITH_FP8)
MI300X = Machine("cuda", (2, 9), "mi300x", formats=WITH_TF32, hip=True)
INTEL = Machine("xpu", (2, 13), kernels=(OUT_DTYPE, SCALED_MM), formats=WITH_FP8)
APPLE = Machine("mps", (2, 13))
CPU = Machine("cpu", (2, 13), kernels=(SCALED_MM,), formats=WITH_FP8)


def write_folder(folder, word, output=None):
    """A small probe. Without `output`, its manifest is that of the first release."""
    rng = np.random.default_rng(0)
    a, b = (round_to(rng.uniform(-1, 1, shape), word) for shape in ((16, 64), (64, 32)))
    for name, x in (("a.npy", a), ("b.npy", b)):
        np.save(folder / name, x.astype(np.float16 if word == "fp16" else np.float32))
    manifest = {"format": 1, "word_format": word} | ({"output_format": output} if output else {})
    (folder / "probe.json").write_text(json.dumps(manifest))
    return a.astype(np.float32), b.astype(np.float32)


@pytest.fixture(scope="module")
def code():
    return compile(SCRIPT.read_text(), SCRIPT, "exec")


@pytest.fixture
def run(code, tmp_path, monkeypatch):
    """Run the script as if it lay in `tmp_path`, and return the mock."""

    def run_on(machine, device=None, torch_npu=True):
        torch = machine and Torch(machine)
        monkeypatch.setitem(sys.modules, "torch", torch)
        monkeypatch.setitem(sys.modules, "torch_npu", torch if torch_npu else None)
        monkeypatch.setattr(sys, "argv", ["run_probe.py", device or machine.kind])
        monkeypatch.setenv("HIPBLASLT_ALLOW_TF32", "0")
        exec(code, {"__name__": "__main__", "__file__": str(tmp_path / "run_probe.py")})
        return torch

    return run_on


@pytest.fixture
def advice(run):
    """Return the one line with which the script gives up."""

    def line(*arguments, **options):
        with pytest.raises(SystemExit) as stop:
            run(*arguments, **options)
        assert "\n" not in stop.value.code
        return stop.value.code

    return line


@pytest.mark.parametrize(
    ("machine", "word", "output", "route"),
    [
        (ASCEND_910A, "fp16", None, "a @ b in float32, which a 910A computes"),
        (replace(ASCEND_910A, version=(2, 9)), "fp16", "fp32", "which a 910A computes"),
        (ASCEND_910A, "fp16", "fp16", "a @ b in float16"),
        (ASCEND_910B, "bf16", "bf16", "a @ b in bfloat16"),
        (ASCEND_910B, "hf32", "fp32", "HF32 allowed"),
        (ASCEND_910B, "fp32", "fp32", "no narrower format allowed"),
        (replace(ASCEND_910B, kernels=(OUT_DTYPE,)), "fp16", "fp32", "out_dtype"),
        (ASCEND_950, "e4m3", "fp32", "_scaled_mm"),
        (V100, "fp16", "fp16", "a @ b in float16, with any split-K summed in FP32"),
        (replace(H100, version=(1, 13)), "bf16", "bf16", "a @ b in bfloat16\n"),
        (replace(H100, version=(2, 8)), "fp16", "fp32", "out_dtype, with any split-K summed"),
        (H100, "bf16", "fp32", "out_dtype, with split-K forbidden"),
        (H100, "fp16", "fp16", "a @ b in float16, with split-K forbidden"),
        (H100, "tf32", "fp32", "TF32 allowed"),
        (H100, "e4m3", "bf16", "_scaled_mm"),
        (replace(H100, version=(2, 4)), "e4m3", "fp32", "_scaled_mm"),
        (MI300X, "tf32", "fp32", "TF32 allowed"),
        (replace(MI300X, version=(2, 10), kernels=(OUT_DTYPE,)), "fp16", "fp32", "out_dtype\n"),
        (INTEL, "bf16", "fp32", "out_dtype"),
        (INTEL, "tf32", "fp32", "TF32 allowed"),
        (INTEL, "e4m3", "fp32", "_scaled_mm"),
        (APPLE, "fp16", "fp16", "a @ b in float16"),
    ],
)
def test_the_result_is_the_engines_and_the_route_is_named(
    run, tmp_path, capsys, machine, word, output, route
):
    a, b = write_folder(tmp_path, word, output)
    run(machine)
    expected = rounded(mma(a, b, engine=machine.engine, word_format=word), DTYPES[output or "fp32"])
    assert_same_bits(np.load(tmp_path / "d.npy"), expected)
    assert route in capsys.readouterr().out.partition("took the route")[2]


@pytest.mark.parametrize(
    ("machine", "word", "output", "cause", "fix"),
    [
        # A 910B's float32 product would run, but not on FP16 words.
        (ASCEND_910B, "fp16", "fp32", "in FP32, not in FP16", "torch_npu 2.9.0.post6"),
        (ASCEND_910B, "tf32", "fp32", "in HF32, not in TF32", "--word-format hf32"),
        (H100, "hf32", "fp32", "in TF32, not in HF32", "--word-format tf32"),
        (ASCEND_910A, "tf32", "fp32", "in FP16, not in TF32", "fp16 on a 910A"),
        (ASCEND_910A, "hf32", "fp32", "in FP16, not in HF32", "--word-format fp16"),
        (ASCEND_910A, "fp32", "fp32", "in FP16, not in FP32", "--word-format fp16"),
        (ASCEND_910A, "bf16", "bf16", "unsupported", "--word-format fp16"),
        # The CPU would compute this one.
        (ASCEND_910B, "e4m3", "fp32", "no npu kernel for aten::_scaled_mm", "--word-format fp16"),
        (ASCEND_950, "e5m2", "fp32", "two Float8_e5m2", "--word-format e4m3"),
        (
            replace(ASCEND_950, out_dtype_fault="dropped"),
            "fp16",
            "fp32",
            "returned float16",
            "fp16",
        ),
        (replace(ASCEND_950, out_dtype_fault="float16"), "fp16", "fp32", "to 16 bits", "fp16"),
        (replace(ASCEND_950, out_dtype_fault="bfloat16"), "bf16", "fp32", "to 16 bits", "bf16"),
        (V100, "fp16", "fp32", "out_dtype'", "--output-format fp16, or use at least PyTorch 2.8"),
        (V100, "tf32", "fp32", "in FP32, not in TF32", "--word-format fp16"),
        (V100, "e4m3", "fp32", "float8_e4m3fn", "--word-format fp16"),
        (H100, "e5m2", "fp32", "two Float8_e5m2", "--word-format e4m3"),
        (H100, "fp16", "bf16", "", "--word-format fp16 --output-format fp16."),
        (MI300X, "bf16", "fp32", "aten::mm.dtype", "2.10 for ROCm"),
        (replace(INTEL, version=(2, 7), kernels=()), "fp16", "fp32", "no xpu kernel", "2.13"),
        (APPLE, "bf16", "fp32", "no mps kernel", "--output-format bf16."),
        (APPLE, "tf32", "fp32", "in FP32, not in TF32", "--word-format fp16"),
        (replace(CPU, formats=()), "fp16", "fp16", "unsupported", "a newer PyTorch"),
    ],
)
def test_another_arithmetic_is_no_fallback(
    advice, tmp_path, capsys, machine, word, output, cause, fix
):
    write_folder(tmp_path, word, output)
    assert fix in advice(machine).partition(";")[2]
    assert cause in capsys.readouterr().out
    assert not (tmp_path / "d.npy").exists()


@pytest.mark.parametrize(
    ("machine", "reduction", "library"),
    [
        (H100, (False, False), "cublaslt"),
        (replace(H100, cublaslt_fails=True), False, "cublas"),
        (replace(H100, version=(2, 9)), False, "cublas"),
    ],
)
def test_the_settings_of_cublas_are_those_announced(run, tmp_path, machine, reduction, library):
    write_folder(tmp_path, "fp16")
    assert run(machine, "cuda:1").calls == [("cuda:1", "float16", reduction, library)]


def test_one_ascend_of_several(run, tmp_path):
    write_folder(tmp_path, "fp16")
    torch = run(ASCEND_910A, "npu:1")
    assert torch.npu.current == torch.calls[-1][0] == "npu:1"


@pytest.mark.parametrize(
    ("word", "output", "dtype"),
    [
        *((word, "fp32", "float32") for word in WITH_FP8),
        ("fp16", "fp16", "float16"),
        ("bf16", "bf16", "bfloat16"),
        ("e5m2", "fp16", "float8_e5m2"),
    ],
)
def test_the_cpu_multiplies_16_bit_outputs_in_the_words_format(run, tmp_path, word, output, dtype):
    a, b = write_folder(tmp_path, word, output)
    torch = run(CPU)
    assert ([call[1] for call in torch.calls], torch.threads) == ([dtype], 1)
    assert_same_bits(np.load(tmp_path / "d.npy"), rounded(in_float64(a, b), DTYPES[output]))


def test_a_missing_library_or_device_gets_one_line(advice, tmp_path):
    write_folder(tmp_path, "fp16")
    assert "Cannot import NumPy and PyTorch" in advice(None, "cpu")
    assert "torch_npu" in advice(ASCEND_910A, torch_npu=False)
    assert "cannot use the device 'cuda' (Torch not compiled" in advice(APPLE, "cuda")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("probe.json", "[]"),
        ("probe.json", '{"word_format": "fp4"}'),
        ("b.npy", ""),
        ("a.npy", None),
    ],
)
def test_a_damaged_folder_gets_one_line_and_keeps_its_result(advice, tmp_path, name, content):
    write_folder(tmp_path, "fp16")
    (tmp_path / "d.npy").write_text("earlier")
    (tmp_path / name).unlink()
    if content is not None:
        (tmp_path / name).write_text(content)
    assert "copy the whole folder again" in advice(CPU)
    assert (tmp_path / "d.npy").read_text() == "earlier"


def test_a_failure_to_save_gets_one_line(advice, tmp_path):
    write_folder(tmp_path, "fp16")
    (tmp_path / "d.npy").mkdir()
    assert "Cannot save d.npy" in advice(CPU)


def test_the_script_has_the_syntax_of_python_3_7_and_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(SCRIPT.read_text(), feature_version=(3, 7))))
    imported = {x.name for node in nodes if isinstance(node, ast.Import) for x in node.names}
    imported |= {node.module.split(".")[0] for node in nodes if isinstance(node, ast.ImportFrom)}
    assert imported - sys.stdlib_module_names == {"numpy", "torch"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("word", "output"), [("fp16", "fp32"), ("fp16", "fp16"), ("bf16", "bf16"), ("e4m3", "bf16")]
)
def test_on_the_real_cpu(tmp_path, monkeypatch, word, output):
    torch = pytest.importorskip("torch")
    a, b = write_folder(tmp_path, word, output)
    monkeypatch.setattr(sys, "argv", ["run_probe.py", "cpu"])
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    runpy.run_path(shutil.copy(SCRIPT, tmp_path), run_name="__main__")
    d, exact = np.load(tmp_path / "d.npy"), a.astype(float) @ b
    assert_same_bits(rounded(d, DTYPES[output]), d)
    unit = {"fp32": 0, "fp16": 2.0**-11, "bf16": 2.0**-8}[output]
    assert (np.abs(d - exact) <= unit * np.abs(exact) + 2.0**-17 * (np.abs(a) @ np.abs(b))).all()


@pytest.mark.slow
def test_the_real_cpus_bfloat16_instruction_is_identified(tmp_path):
    torch = pytest.importorskip("torch", minversion="2.13")
    features = torch.cpu.get_capabilities()
    if not features.get("avx512_bf16") or features.get("amx_bf16"):
        pytest.skip("PyTorch's bfloat16 product does not use VDPBF16PS on this CPU")
    _kit.write_kit(tmp_path, "bf16", 0, "bf16")
    subprocess.run([sys.executable, "-I", tmp_path / "run_probe.py", "cpu"], check=True)
    kit = _kit.read_kit(tmp_path)
    found = identify(kit.a, kit.b, kit.d, word_format="bf16", output_format="bf16")
    assert (found.exact, found.names) == (True, ("avx512-bf16",))


@pytest.mark.slow
def test_the_real_pytorch_tells_which_backend_has_a_kernel():
    pytest.importorskip("torch")
    device = runpy.run_path(str(SCRIPT))["Backend"]("meta", "e4m3", "fp32")
    device.require_kernel("aten::mm")
    device.kind = "mps"
    with pytest.raises(RuntimeError, match="no mps kernel"):
        device.require_kernel("aten::mm.dtype")


@pytest.mark.slow
def test_the_real_pytorch_ends_in_one_line_on_a_device_that_it_lacks(tmp_path):
    pytest.importorskip("torch")
    write_folder(tmp_path, "fp16")
    command = [sys.executable, "-I", shutil.copy(SCRIPT, tmp_path), "cuda:99"]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (finished.returncode, finished.stderr.count("\n")) == (1, 1)
