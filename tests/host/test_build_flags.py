"""No flag of the user's build may change the arithmetic of the program that imports us."""

import sys

import pytest
from support import ROOT, output_of

# setup.py's own command builds one empty module, in place of the kernels.
BUILD_AND_LOAD = """
    import ctypes, pathlib, runpy
    from unittest import mock
    import setuptools

    folder = pathlib.Path({folder!r})
    (folder / "empty.c").write_text("int nothing;")
    with mock.patch("setuptools.setup"), mock.patch("Cython.Build.cythonize"):
        script = runpy.run_path({script!r})
    module = script["extension"]("host", [])
    module.sources, module.depends = [str(folder / "empty.c")], []
    command = script["BuildKernels"](setuptools.Distribution(dict(ext_modules=[module])))
    command.build_lib = command.build_temp = str(folder)
    command.ensure_finalized()
    command.run()

    def arithmetic():
        return (np.float32(1e-38) / np.float32(16)).tobytes(), str(np.longdouble(1) / 3)

    before = arithmetic()
    ctypes.CDLL(command.get_ext_fullpath(module.name))
    print(arithmetic() == before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs GCC or Clang")
@pytest.mark.parametrize(
    "flags",
    [
        {"CFLAGS": "-ffast-math -Ofast"},
        {"LDFLAGS": "-Ofast -ffast-math -funsafe-math-optimizations -mpc32"},
    ],
)
def test_fast_math_never_reaches_the_link(tmp_path, flags):
    pytest.importorskip("setuptools")
    pytest.importorskip("Cython")
    code = BUILD_AND_LOAD.format(folder=str(tmp_path), script=str(ROOT / "setup.py"))
    assert output_of(code, **flags).splitlines()[-1] == "True"
