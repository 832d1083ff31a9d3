"""The record of an engine, in Python and on the command line."""

import argparse
import pickle

import numpy as np
import pytest
from families import random_record
from support import assert_same_bits, uniform

import sgemmcube
from sgemmcube import Engine
from sgemmcube.cli.engine_flag import parse_engine


def test_a_repr_can_be_pasted_back(rng):
    for _ in range(200):
        engine = random_record(rng, floors=True)
        assert eval(repr(engine), vars(sgemmcube)) == engine
        assert parse_engine(repr(engine)) == engine
        assert pickle.loads(pickle.dumps(engine)) == engine
    assert repr(Engine("fused", 8, flush=True)) == "Engine('fused', 8, flush=True)"


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"summation": "pairwise"}, ValueError, "'chain', 'tree', 'fused'"),
        ({"length": 12}, ValueError, "1, 2, 4, 8, 16 or 32, not 12"),
        ({"length": 16.0}, TypeError, "length must be an integer"),
        ({"rounding": "away"}, ValueError, "'nearest', 'zero'"),
        ({"fraction_bits": 41}, ValueError, "from 1 to 40"),
        ({"fraction_bits": 0}, ValueError, "from 1 to 40"),
        ({"result_bits": 24}, ValueError, "from 1 to 23"),
        ({"exponent_floor": -132}, ValueError, "needs fraction_bits"),
        ({"exponent_floor": -20, "fraction_bits": 24}, ValueError, "from -252 to -126"),
        ({"flush": "no"}, TypeError, "True or False"),
        ({"summation": "tree", "fraction_bits": 24}, ValueError, "belongs to a fused step"),
        ({"summation": "chain", "accumulator_after": True}, ValueError, "belongs to a fused step"),
    ],
)
def test_a_record_outside_the_family(arguments, error, message):
    with pytest.raises(error, match=message):
        Engine(**{"summation": "fused", **arguments})


@pytest.mark.parametrize("word_format", ["e4m3", "e5m2"])
def test_the_b200_keeps_25_bits_of_fp8_products_where_the_h100_keeps_13(word_format):
    # 2**14 - 2**14, and in the same step of 32 the terms 2**-11 and 2**-12.
    a, b = np.zeros((2, 32))
    a[[0, 1, 30, 31]], b[[0, 1, 30, 31]] = (128, -128, 2**-5, 2**-6), (128, 128, 2**-6, 2**-6)
    results = [sgemmcube.mma(a, b, engine=x, word_format=word_format) for x in ("b200", "h100")]
    assert results == [2**-11, 0]


@pytest.mark.parametrize(
    ("name", "record"),
    [
        ("cube", Engine("chain")),
        ("cube-tree", Engine("tree")),
        ("cube-fused", Engine("fused")),
        ("b200", Engine("fused", 16, rounding="zero", fraction_bits=25)),
    ],
)
@pytest.mark.parametrize("scheme", ["fp16x3", "bf16x3"])
def test_a_record_is_its_named_engine(rng, name, record, scheme):
    a = uniform(rng, 20, 70)
    assert_same_bits(*(sgemmcube.gemm(a, a.T, engine=x, scheme=scheme) for x in (name, record)))
    assert_same_bits(*(sgemmcube.hgemm(a, a.T, dtype=np.float32, engine=x) for x in (name, record)))


@pytest.mark.parametrize(
    ("text", "engine"),
    [
        ("mi300x", "mi300x"),
        (
            "fused, 8, rounding=zero, fraction_bits=24",
            Engine("fused", 8, rounding="zero", fraction_bits=24),
        ),
        ("tree,4,flush", Engine("tree", 4, flush=True)),
        ("fused,length=8,fraction-bits=30", Engine("fused", 8, fraction_bits=30)),
        ("sgemmcube.Engine('chain')", Engine("chain")),
    ],
)
def test_spellings(text, engine):
    assert parse_engine(text) == engine


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tpu", "choose from cube"),
        ("fused,16,zero", "cannot place 'zero'"),
        ("fused,16,bits=3", "cannot place 'bits=3'"),
        ("fused,16,flush,flush", "cannot place 'flush'"),
        ("fused,16,fraction_bits", "fraction_bits must be an integer"),
        ("8,24", "must start with a summation"),
        ("fussed,16", "unknown summation"),
    ],
)
def test_misspellings(text, message):
    with pytest.raises(argparse.ArgumentTypeError, match=message):
        parse_engine(text)
