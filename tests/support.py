"""Inputs, strategies and assertions that several test files share."""

import hashlib
import os
import pickle
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import sgemmcube
from sgemmcube import Blocking

ROOT = Path(__file__).resolve().parent.parent


def assert_same_bits(actual, expected):
    """Equal dtype, shape and bits, zeros' signs included. Any NaN equals any other."""
    assert (actual.dtype.name, actual.shape) == (expected.dtype.name, expected.shape)
    actual, expected = (
        np.where(np.isnan(x), np.nan, x).astype(x.dtype.name).view(f"u{x.itemsize}")
        for x in (actual, expected)
    )
    np.testing.assert_array_equal(actual, expected)


_ANSWERS = {}


def once(function, *arguments, **options):
    """Remember the reference's answer: it is slow, and the same for every instruction set."""
    key = hashlib.sha256(pickle.dumps((function, arguments, options))).digest()
    if key not in _ANSWERS:
        _ANSWERS[key] = function(*arguments, **options)
    return _ANSWERS[key]


def on_each_kernel_and_the_reference(name, function, of_reference):
    """Give a test `function` on each instruction set, and then the reference's, just once."""
    isas = sgemmcube.info()["available_isas"]
    cases = [*((isa, function) for isa in isas), (isas[0], of_reference)]
    return pytest.mark.parametrize(("isa", name), cases, indirect=["isa"], ids=[*isas, "reference"])


def quick_then_slow(values, quick=1):
    """Parameters of which all but the first `quick` are marked slow."""
    values = list(values)
    return values[:quick] + [pytest.param(x, marks=pytest.mark.slow) for x in values[quick:]]


def uniform(rng, *shape):
    return rng.uniform(-1, 1, shape).astype(np.float32)


def scattered(rng, shape, lowest, highest, zeros=0.1):
    """Random signs and significands, with exponents from `lowest` to `highest`."""
    significands = rng.integers(2**23, 2**24, shape) * rng.choice([-1.0, 1.0], shape)
    values = np.ldexp(significands, rng.integers(lowest, highest + 1, shape) - 23)
    return np.where(rng.random(shape) < zeros, 0, values).astype(np.float32)


def with_special_values(rng, x, count=2):
    """A copy of `x` with a few entries made inf or NaN."""
    x = x.copy()
    x.flat[rng.integers(x.size, size=count)] = rng.choice([np.inf, -np.inf, np.nan], count)
    return x


def _padded_view(x, step):
    larger = np.full([abs(step) * size + 3 for size in x.shape], np.nan, x.dtype)
    view = larger[(slice(None, None, step),) * x.ndim][tuple(map(slice, x.shape))]
    view[...] = x
    return view


def _unaligned(x):
    view = np.zeros(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    view[...] = x
    return view


def _odd_strides(x):
    records = np.zeros(x.shape, [("value", x.dtype), ("tag", "u1")])
    records["value"] = x
    return records["value"]


LAYOUTS = {
    "contiguous": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "padded rows": lambda x: _padded_view(x, 1),
    "every third": lambda x: _padded_view(x, 3),
    "reversed": lambda x: _padded_view(x, -1),
    "unaligned": _unaligned,
    "odd strides": _odd_strides,
    "byte-swapped": lambda x: x.astype(x.dtype.newbyteorder()),
}

generators = st.integers(0, 2**32).map(np.random.default_rng)
layouts = st.sampled_from(sorted(LAYOUTS)).map(LAYOUTS.get)
modes = st.sampled_from(["termwise", "elementwise", "reordered"])
# Every instruction set's tile sizes, and one to either side, lie among these.
sides = st.integers(1, 18) | st.sampled_from([23, 24, 25, 31, 32, 33, 47, 48, 49, 64, 65])
depths = st.integers(1, 70) | st.sampled_from([127, 128, 129, 200, 333])
blockings = st.builds(
    Blocking,
    bm=st.sampled_from([16, 32, 176]),
    bk=st.sampled_from([16, 32, 48, 64, 128, 144, 272]),
    bn=st.sampled_from([16, 32, 64, 176]),
    n_fused=st.sampled_from([None, 1, 2, 3]),
    device=st.none(),
)


def run_python(code, *, launcher=(), **environment):
    """Run `code` in a new interpreter, with `np` and `sgemmcube` imported. None unsets a name."""
    package_folder = str(Path(sgemmcube.__file__).parent.parent)
    variables = {**os.environ, "PYTHONPATH": package_folder, **environment}
    script = "import numpy as np\nimport sgemmcube\n" + textwrap.dedent(code)
    return subprocess.run(
        [*launcher, sys.executable, "-c", script],
        env={name: value for name, value in variables.items() if value is not None},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )


def output_of(code, **options):
    """What `run_python` prints, which must succeed."""
    finished = run_python(code, **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.strip()
