"""Build a kernel per instruction set, their driver and threads, and on Linux the BLAS client."""

import os
import re
import sys
import sysconfig
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("sgemmcube/_kernels")
BLAS_CLIENT = Path("sgemmcube/_blas/client")
POLLING = KERNELS / "support/polling.h"

# These come after the user's CFLAGS, so that no setting there can change a bit.
EXACT = ["-O3", "-fno-fast-math", "-ffp-contract=off"]

# Cython writes conversions to Python for the shared enumerations, which most modules never call.
QUIET = ["-Wno-unused-function"]

# OpenMP's threads may have stacks of only 16 KiB. Every kernel of the architecture is compiled, so
# this bound sees the frames of those that this CPU cannot run, too.
LARGEST_FRAME = 5 * 1024

# For the project's own builds. In a user's, another compiler or a sanitizer may warn and be right.
STRICT = ["-Wall", "-Wsign-compare", f"-Wframe-larger-than={LARGEST_FRAME}", "-Werror"]

# CFLAGS reach the linker too, as LDFLAGS do. There these add start-up code that makes the whole
# host program flush subnormals, or changes the precision of its long doubles.
NEVER_LINKED = re.compile(r"-Ofast|-ffast-math|-funsafe-math-optimizations|-mdaz-ftz|-mpc\d+")

# The microkernel's loops get their constant bounds by inlining, so inlining is not optional.
VECTOR = ["-DCYTHON_INLINE=inline __attribute__((always_inline))", "-Wno-psabi"]

# The compiler vectorises the loops of int8/ only if they need not raise flags as scalars would.
SCALAR_LOOPS = ["-fno-trapping-math"]

# Each group of flags is used if the compiler accepts it, on the kernels named with its prefix.
TUNING = [
    # Without these, GCC moves sums out of registers.
    (
        "",
        [
            "-fno-tree-loop-distribute-patterns",
            "-fno-tree-pre",
            "-fno-inline-functions-called-once",
        ],
    ),
    # Skylake decodes a loop anew on every iteration if its branch crosses a 32-byte boundary.
    ("avx", ["-falign-loops=32", "-Wa,-mbranches-within-32B-boundaries"]),
    # Sixteen registers leave no slack, and only this scheduler fits a step into them without moves.
    ("avx2", ["-fschedule-insns", "-fsched-pressure"]),
]

# A call that stays native takes only nanoseconds, and `rep stos` and stalled vector loads add ten.
CLIENT_TUNING = [
    "-mmemset-strategy=vector_loop:256:noalign,libcall:-1:noalign",
    "-fno-tree-vectorize",
]

X86 = {
    "avx2": ["-mavx2", "-mfma", "-mf16c"],
    "avx512": ["-mavx512f", "-mavx512bw", "-mfma", "-mf16c"],
}
INSTRUCTION_SETS: dict[str, dict[str, list[str]]] = {
    "x86_64": X86,
    "amd64": X86,
    "aarch64": {"neon": []},
    "arm64": {"neon": []},
}

# These are compiled once, for the instruction set that every CPU of the architecture has.
BASELINE_MODULES = [
    "driver",
    "constants",
    "host",
    "pool",
    "passes.conversions",
    "passes.level3",
    "passes.magnitudes",
    "passes.misses",
    "passes.moments",
    "passes.scans",
    "passes.shifts",
    "passes.underflow",
    "support.arguments",
    "support.interrupt",
    "support.polling",
]

OPENMP_PROBE = """
#include <omp.h>
int probe(void) { return omp_get_num_places(); }
"""


def blas_client() -> list[Extension]:
    """Describe the plain C library that `sgemmcube blas` preloads. Python never imports it."""
    versions = BLAS_CLIENT / "versions.map"
    client = Extension(
        "sgemmcube._blas.client.preload",
        sorted(map(str, BLAS_CLIENT.glob("*.c"))),
        depends=sorted(map(str, [*BLAS_CLIENT.glob("*.h"), POLLING, versions])),
        # It finds call sites by unwinding the stack through its own frames.
        extra_compile_args=[*EXACT, "-O2", "-fasynchronous-unwind-tables", "-fno-lto"],
        extra_link_args=[f"-Wl,--version-script={versions}"],
        libraries=["dl", "pthread"],
        optional=True,  # it needs glibc, on x86-64 or AArch64
    )
    return [client] if sys.platform == "linux" else []


def extension(name: str, flags: list[str]) -> Extension:
    """Describe one compiled module."""
    return Extension(
        f"sgemmcube._kernels.{name}",
        [str(KERNELS / f"{name.replace('.', '/')}.pyx")],
        include_dirs=[str(KERNELS)],
        depends=sorted(map(str, KERNELS.glob("vector/*.h"))),
        extra_compile_args=EXACT + QUIET + flags,
        libraries=["m"],
    )


def choose_machines() -> list[str]:
    """Return the architectures to build for, and on macOS tell the compiler and the wheel so."""
    system, _, machine = sysconfig.get_platform().rpartition("-")
    flags = os.environ.get("ARCHFLAGS", "")
    machines = re.findall(r"-arch\s+(\S+)", flags) if system.startswith("macosx") else []
    if not machines and machine != "universal2":
        return [machine]
    if not machines:  # a universal Python would compile every file for both of its architectures
        machines = [os.uname().machine]
        os.environ["ARCHFLAGS"] = f"{flags} -arch {machines[0]}"
    if len(machines) == 1:
        if machines == ["arm64"] and system.startswith("macosx-10."):
            system = "macosx-11.0"  # no earlier macOS runs on arm64, so pip knows no such tag
        os.environ["_PYTHON_HOST_PLATFORM"] = f"{system}-{machines[0]}"
    return machines


def kernel_extension(name: str, package: str = "", flags: Sequence[str] = ()) -> Extension:
    """Describe a kernel. In a universal build, only the portable one has both architectures."""
    module = extension(package + name, [*VECTOR, *kernels[name], *flags])
    for machine in machines:
        if len(machines) > 1 and name in INSTRUCTION_SETS.get(machine, {}):
            module.extra_compile_args += ["-arch", machine]
            module.extra_link_args += ["-arch", machine]
    return module


class BuildKernels(build_ext):
    """Add the flags that only some compilers take."""

    def build_extensions(self) -> None:
        """Try the optional flags, then build."""
        linker = [word for word in self.compiler.linker_so if not NEVER_LINKED.fullmatch(word)]
        self.compiler.set_executable("linker_so", linker)
        openmp = self.accepts(["-fopenmp"], OPENMP_PROBE)
        tuning = [(x, flags) for x, flags in TUNING if self.accepts([*flags, "-Werror"], "int x;")]
        if not openmp:
            warnings.warn("no OpenMP 4.5 runtime: sgemmcube will run on one thread", stacklevel=1)
        for module in self.extensions:
            name = module.name.rpartition(".")[2]
            if os.environ.get("SGEMMCUBE_STRICT_BUILD"):
                module.extra_compile_args[:0] = STRICT
                module.optional = False
            if name == "pool":
                module.extra_compile_args += ["-fopenmp"] * openmp
                module.extra_link_args += ["-fopenmp"] * openmp
            elif name == "preload" and self.accepts([*CLIENT_TUNING, "-Werror"], "int x;"):
                module.extra_compile_args += CLIENT_TUNING
            elif name in kernels:
                for prefix, flags in tuning:
                    module.extra_compile_args += flags * name.startswith(prefix)
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def accepts(self, flags: list[str], program: str) -> bool:
        """Say whether `program` compiles and links with `flags`."""
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(program)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags)
                self.compiler.link_shared_object(objects, "probe.so", folder, extra_postargs=flags)
            except (CompileError, LinkError):
                return False
        return True


machines = choose_machines()
kernels = {
    name: flags for machine in machines for name, flags in INSTRUCTION_SETS.get(machine, {}).items()
} | {"portable": []}

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [kernel_extension(name) for name in kernels]
        + [kernel_extension(name, "int8.", SCALAR_LOOPS) for name in kernels]
        + [extension(name, []) for name in BASELINE_MODULES],
        build_dir="build",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )
    + blas_client(),
)
