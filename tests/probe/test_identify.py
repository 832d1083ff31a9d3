"""The probe on black boxes: the family, devices outside it, and other people's."""

import hashlib

import numpy as np
import pytest
from families import cancelling, exponent_ranges, random_record, words
from simulators import simulated
from support import assert_same_bits, uniform

from sgemmcube import Engine, mma, round_to
from sgemmcube._arithmetic import WORD_FORMATS
from sgemmcube.probe import identify, inputs


def emulate(found, a, b, c=None):
    return mma(a, b, c, engine=found.engine, word_format=found.word_format, drain=found.drain)


def run(found, a, b):
    exec(found.python, scope := {"a": a, "b": b})
    return scope["d"]


def assert_predicts(found, device, rng, shape=(16, 512, 48)):
    assert found.exact
    m, k, n = shape
    for exponents in exponent_ranges(found.word_format):
        a, b = (words(rng, size, found.word_format, exponents) for size in ((m, k), (k, n)))
        a, b = cancelling(rng, a, b) if rng.random() < 0.5 else (a, b)
        np.testing.assert_array_equal(emulate(found, a, b), device(a, b))


RELEASED = {
    "fp16": "a5e76fa520c2",
    "bf16": "58f0e4d92bda",
    "tf32": "fac6327d8a04",
    "e4m3": "ddee1dc526ce",
    "e5m2": "555c47c22e06",
}


@pytest.mark.parametrize("word_format", RELEASED)
def test_the_released_operands_keep_their_bits(word_format):
    a, b = inputs(word_format)
    assert hashlib.sha256(a.tobytes() + b.tobytes()).hexdigest()[:12] == RELEASED[word_format]


@pytest.mark.parametrize("word_format", WORD_FORMATS)
def test_the_operands_suit_any_device(word_format):
    a, b = inputs(word_format)
    assert (a.shape, b.shape) == ((192, 512), (512, 192))
    assert a.dtype == b.dtype == (np.float16 if word_format == "fp16" else np.float32)
    assert np.isfinite(mma(a, b, word_format=word_format)).all()
    assert (a != inputs(word_format, seed=1)[0]).any()


@pytest.mark.parametrize(("seed", "word_format"), list(enumerate(["fp16", *WORD_FORMATS])))
@pytest.mark.slow
def test_a_record_from_anywhere_in_the_family_is_found(seed, word_format):
    rng = np.random.default_rng(seed)
    options = {"engine": random_record(rng, floors=True), "word_format": word_format}
    options["drain"] = rng.choice([None, 8, 32, 48, 200, 256])
    a, b = inputs(word_format, seed)
    found = identify(a, b, mma(a, b, **options), word_format=word_format)
    assert_predicts(found, lambda x, y: mma(x, y, **options), rng)


def test_the_910b_is_told_from_cube_fused_only_by_wider_words():
    a, b = inputs()
    found = identify(a, b, mma(a, b, engine="910b"))
    assert found.names == ("cube-fused", "910b")
    assert "HF32 and FP32" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "word_format"), [("910b", "hf32"), ("910b", "fp32"), ("avx512-bf16", "bf16")]
)
def test_an_engine_that_its_words_single_out(engine, word_format):
    a, b = inputs(word_format)
    d = mma(a, b, engine=engine, word_format=word_format, drain=128)
    found = identify(a, b, d, word_format=word_format)
    assert (found.exact, found.names, found.drain) == (True, (engine,), 128)
    assert ("flushed" in str(found)) == (engine == "avx512-bf16")


@pytest.mark.slow
def test_an_unnamed_reversed_step_is_found():
    a, b = inputs()
    step = Engine("reversed", 8, rounding="zero")
    assert identify(a, b, mma(a, b, engine=step)).engine == step


def test_the_printed_python_gives_the_result():
    a, b = inputs()
    d = mma(a, b, engine="h100")
    found = identify(a, b, d)
    assert found.names == ("h100", "b200")
    assert all(line in str(found) for line in found.python.splitlines())
    assert_same_bits(run(found, a, b), d)


@pytest.mark.slow
def test_a_named_step_is_preferred_and_a_lone_drain_is_not_trusted():
    a, b = inputs()
    found = identify(a, b, mma(a, b, engine="sequential", drain=256))
    assert (found.engine, found.drain, found.k) == (Engine("fused", 1), 256, 512)
    assert "only once" in str(found)


def test_what_the_data_leave_open(rng):
    a, b = (rng.integers(-9, 9, shape) for shape in ((5, 40), (40, 6)))
    found = identify(a, b, a @ b)
    assert found.exact
    assert found.left_open["rounding"] == ("zero",)
    assert found.left_open["drain"] == (8, 16, 24, 32)
    assert "drain = 8 to 32 in steps of 8" in str(found)
    assert found.left_open["flush"] == (True,)


@pytest.mark.parametrize(
    "name",
    [
        *(f"tensor-cores/{engine}" for engine in ("v100", "a100", "h100")),
        *(f"engines/{engine}-{x}" for engine in ("a100", "h100") for x in ("bf16", "tf32")),
        *(f"engines/{engine}-{x}" for engine in ("ada", "h100") for x in ("e4m3", "e5m2")),
        "engines/a100-fp16-chained",
    ],
)
@pytest.mark.slow
def test_hardware_measurements(test_data, name):
    engine, word_format, *_ = f"{name}-fp16".partition("/")[2].split("-")
    with np.load(test_data / f"{name}.npz") as cases:
        a, b, c, d = cases["a"][:, None], cases["b"][..., None], cases["c"], cases["d"]
    found = identify(a, b, d, c, word_format=word_format)
    assert found.exact
    assert engine in found.names
    np.testing.assert_array_equal(emulate(found, a, b, c[:, None, None]).ravel(), d)


@pytest.mark.parametrize(
    ("engine", "word_format"),
    [("a100", "bf16"), ("h100", "e4m3"), ("mi200", "fp16"), ("mi300x", "fp16")],
)
@pytest.mark.slow
def test_mmasims_devices(rng, engine, word_format):
    simulator = simulated(engine, word_format)

    def device(a, b):
        return simulator(a, b, np.zeros((len(a), b.shape[1]), np.float32))

    a, b = inputs(word_format)
    a, b = a[::3], b[:, ::3]  # the simulator is slow
    found = identify(a, b, device(a, b), word_format=word_format)
    assert engine in found.names
    assert_predicts(found, device, rng, (4, 64, 8))


@pytest.mark.slow
def test_this_machines_blas(rng):
    """Its kernel is not ours to choose. Whatever it is, the finding must be true of it."""
    a, b = (x.astype(np.float32) for x in inputs())
    found = identify(a, b, d := a @ b)
    assert found.share == np.mean(run(found, a, b) == d) > 0.5
    assert found.exact == (found.share == 1)
    if found.exact:
        x, y = (words(rng, x.shape, "fp16", (-6, 6)).astype(np.float32) for x in (a, b))
        np.testing.assert_array_equal(run(found, x, y), x @ y)


@pytest.mark.slow
@pytest.mark.parametrize("length", [8, 16])
def test_dot_products_from_any_accumulator_show_an_unnamed_step(rng, length):
    """The published measurements have this form."""
    a, b = (words(rng, size, "fp16", (-6, 6)) for size in ((3000, 1, 16), (3000, 16, 1)))
    c = rng.standard_normal((3000, 1, 1), np.float32)
    step = Engine("fused", length, rounding="zero", fraction_bits=26)
    assert identify(a, b, mma(a, b, c, engine=step), c).engine == step


@pytest.mark.slow
def test_any_dense_product_will_do_for_a_likely_engine(rng):
    a, b = (round_to(uniform(rng, *shape), "fp16") for shape in ((2, 20, 200), (200, 24)))
    c, engine = uniform(rng, 24), Engine("fused", 8, rounding="zero", fraction_bits=26)
    found = identify(a, b, mma(a, b, c, engine=engine, drain=64), c)
    assert (found.exact, found.engine, found.drain) == (True, engine, 64)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"d": np.ones((4, 2))}, r"d has shape \(4, 2\).*transposed"),
        ({"c": np.ones(3)}, r"c has shape \(3,\)"),
        ({"a": np.full((2, 3), 0.1)}, r"a\[0, 0\] = 0.1 is not a number of FP16"),
        ({"a": np.ones((0, 3)), "d": np.ones((0, 4))}, "empty"),
        ({"output_format": "fp8"}, "unknown output_format"),
        ({"output_format": "bf16", "d": np.full((2, 4), 257)}, r"d\[0, 0\] = 257.0 is not .* BF16"),
        ({"word_format": "fp8"}, "unknown word_format"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        identify(**{"a": np.ones((2, 3)), "b": np.ones((3, 4)), "d": np.ones((2, 4)), **arguments})
