"""Which architectures each module is compiled and linked for, under a universal macOS Python."""

import _osx_support
import os
import runpy
from types import SimpleNamespace
from unittest import mock

import pytest
from support import ROOT

BOTH = ["arm64", "x86_64"]
UNIVERSAL = "macosx-10.9-universal2"
ON_ARM = {"neon": ["arm64"], "portable": ["arm64"]}
ON_X86 = {"avx2": ["x86_64"], "avx512": ["x86_64"], "portable": ["x86_64"]}


def architectures(flags):
    """Pass python.org's compiler and a module's flags through the fix-up that setuptools calls."""
    with mock.patch("_osx_support._get_system_version_tuple", return_value=(14, 0)):
        command = _osx_support.compiler_fixup(["cc", "-arch", "arm64", "-arch", "x86_64"], flags)
    command += flags
    return sorted(command[i + 1] for i, flag in enumerate(command) if flag == "-arch")


@pytest.fixture
def run_setup(monkeypatch):
    """Return the modules that setup.py describes on a platform, by name."""
    pytest.importorskip("setuptools")
    pytest.importorskip("Cython.Build")

    def run(platform, running, archflags):
        environment = {} if archflags is None else {"ARCHFLAGS": archflags}
        monkeypatch.setattr(os, "environ", environment)
        with (
            mock.patch("setuptools.setup"),
            mock.patch("Cython.Build.cythonize") as cythonize,
            mock.patch("sysconfig.get_platform", return_value=platform),
            mock.patch("os.uname", return_value=SimpleNamespace(machine=running)),
        ):
            runpy.run_path(str(ROOT / "setup.py"))
        return {x.name.rpartition(".")[2]: x for x in cythonize.call_args.args[0]}

    return run


@pytest.mark.parametrize(
    ("running", "archflags", "kernels", "wheel"),
    [
        ("arm64", None, ON_ARM, "macosx-11.0-arm64"),
        ("arm64", "", ON_ARM, "macosx-11.0-arm64"),
        ("x86_64", None, ON_X86, "macosx-10.9-x86_64"),
        ("arm64", "-arch x86_64", ON_X86, "macosx-10.9-x86_64"),
        ("x86_64", "-arch arm64", ON_ARM, "macosx-11.0-arm64"),
        ("arm64", "-arch x86_64 -arch arm64", ON_ARM | ON_X86 | {"portable": BOTH}, UNIVERSAL),
    ],
)
def test_each_kernel_is_built_for_its_own_architecture(
    run_setup, running, archflags, kernels, wheel
):
    modules = run_setup(UNIVERSAL, running, archflags)
    assert modules.keys() & (ON_ARM | ON_X86) == kernels.keys()
    for name, module in modules.items():
        expected = kernels.get(name, kernels["portable"])
        assert architectures(module.extra_compile_args) == expected
        assert architectures(module.extra_link_args) == expected
    assert os.environ.get("_PYTHON_HOST_PLATFORM", UNIVERSAL) == wheel


@pytest.mark.parametrize(
    ("platform", "archflags"), [("linux-aarch64", "-arch x86_64"), ("macosx-11.0-arm64", None)]
)
def test_other_pythons_build_for_their_platform(run_setup, platform, archflags):
    assert run_setup(platform, "x86_64", archflags).keys() & (ON_ARM | ON_X86) == ON_ARM.keys()
    assert (os.environ.get("ARCHFLAGS"), os.environ.get("_PYTHON_HOST_PLATFORM")) == (
        archflags,
        None,
    )
