"""The probe's results on a real NVIDIA H200, with PyTorch 2.11.0 and CUDA 13.0, as digests."""

import hashlib

import pytest

from sgemmcube import mma, round_to
from sgemmcube.probe import inputs

# The words, the output, the drain that cuBLAS chose, and the SHA-256 of d as little-endian float32.
MEASURED = [
    ("fp16", "fp32", None, "d9c79bb7378098e93410607843c2f1321173b61791b53b2c7b1e27bcb5614e8b"),
    ("fp16", "fp16", None, "3b6a1296a3639411324c74f586dd5925956fba3eabeeffd9c8c18eb8b7f30717"),
    ("bf16", "fp32", None, "a2d366e169f732ccf802773eb81c6bd53dbd7926ad7018f6023132c4cc68be8f"),
    ("bf16", "bf16", None, "bd197e648e10206b76d4d4be033ab3fb3e3e84f2f290a15385001059e1d90f59"),
    ("tf32", "fp32", 64, "15569276e77173e6a0b76c09c189fc3d9ad64f50da32650a79d5e12edf58ef62"),
    ("e4m3", "fp32", 128, "ac236aa9a227ae9521b2ff5b773a8480895cbcc70b376e771180daad048e3e8b"),
    ("e4m3", "bf16", 128, "1a547a70a1a6e809777f2859a18df98016889bf245c9e5d0236f51dc023991e9"),
    ("fp32", "fp32", 64, "aefaefb53d3ac5056d1956827f2786898682393d0c376f7dc424d3db191d1e75"),
]


@pytest.mark.parametrize(("words", "output", "drain", "digest"), MEASURED, ids=lambda x: str(x)[:4])
def test_mma_gives_the_bits_of_an_h200(words, output, drain, digest):
    engine = "sequential" if words == "fp32" else "h100"
    d = mma(*inputs(words, output_format=output), engine=engine, word_format=words, drain=drain)
    d = round_to(d, output, range_policy="ignore")
    assert hashlib.sha256(d.astype("<f4").tobytes()).hexdigest() == digest
