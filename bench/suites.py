"""What is measured, against what, and the most that each ratio should be."""

from functools import partial

import sgemmcube
from sgemmcube import Blocking
from sgemmcube._arithmetic import SCHEMES
from sgemmcube.methods._catalog import Method

from . import (
    blas,
    engines,
    exact,
    identify,
    interleaving,
    models,
    operands,
    other_methods,
    peers,
    setups,
    training,
)
from .case import TERMWISE, Case, Suite, square
from .setups import Setup, gemm

LARGE = [square(1024), square(2048), square(2816), square(4096), square(2000), (2000, 2001, 1999)]
SHAPES = [
    *(Case("termwise", shape, limit=3.1, threads=count) for shape in LARGE for count in (1, 2)),
    Case("termwise", (4096, 64, 4096), limit=3.1),
    *(Case("termwise", square(n), limit=4, threads=count) for n in (256, 512) for count in (1, 2)),
    Case("termwise", square(64), limit=4.5),
    Case("termwise", (16, 65536, 16), limit=8),
    Case("termwise", (1, 4096, 4096), limit=2.5),
    Case("termwise", (4096, 4096, 1), limit=2.5),
    Case("termwise", (10_000, 16, 16, 16), limit=5),
    Case("termwise", square(16), limit=5),
    Case("termwise", (1, 10**6, 1), limit=15),
]
ONE_THREAD_SHAPES = [x.shape for x in SHAPES if x.threads == 1 and x.shape not in LARGE[2:]]
CHECKED = gemm(range_policy="check")
UNCHECKED = gemm(range_policy="ignore")
DEGENERATE = [square(1), (2000, 1, 2000), (3, 4096, 4096), (10**5, 3, 3, 3)]
SKINNY = [(2, 10**5, 1), (10**5, 2, 2), (2, 1, 10**5), (10**4, 1, 64, 1), (1000, 17, 17, 17)]


def beside_termwise(label: str, setup: Setup, limit: float | None, side: int = 1024) -> Case:
    return Case(label, square(side), setup, limit, baseline=TERMWISE, products=None)


def schemes(side: int, limit_per_product: float | None) -> list[Case]:
    others = (name for name in SCHEMES if name != "fp16x3")
    methods = [Method(sgemmcube.hgemm), *(Method(sgemmcube.gemm, {"scheme": x}, x) for x in others)]
    return [
        Case(
            method.name,
            square(side),
            setups.calling(method),
            limit_per_product and round(limit_per_product * method.products, 2),
            products=method.products,
        )
        for method in methods
    ]


def beside_recipe(recipe: Setup) -> list[Case]:
    shapes = ONE_THREAD_SHAPES + DEGENERATE + SKINNY
    return [Case("termwise", shape, limit=1, baseline=recipe) for shape in shapes]


SUITES = {
    "shapes": Suite("gemm over SGEMM", SHAPES),
    "zeros": Suite(
        "gemm over SGEMM, where words are zero",
        [
            Case(
                "B exact in FP16",
                square(2048),
                setups.with_operands(operands.fp16_weights, TERMWISE),
                2.3,
                products=2,
            ),
            Case(
                "hangGlider_2 squared, rescale",
                square(1647),
                setups.squared("hangGlider_2.mtx"),
                3,
                products=None,
            ),
        ],
    ),
    "options": Suite(
        "Other options over the default gemm",
        [
            beside_termwise("elementwise", gemm(mode="elementwise"), 1.05),
            beside_termwise("reordered", gemm(mode="reordered"), 1.05),
            beside_termwise("A transposed", setups.in_orders("F", "C"), 1.1),
            beside_termwise("B transposed", setups.in_orders("C", "F"), 1.1),
            beside_termwise("both transposed", setups.in_orders("F", "F"), 1.1),
            beside_termwise("rescale, one band", gemm(range_policy="rescale"), 1.1),
            beside_termwise(
                "rescale, one wide row and column",
                setups.rescale_with(operands.one_wide_row),
                None,
            ),
            beside_termwise(
                "rescale, every exponent", setups.rescale_with(operands.every_exponent), None, 512
            ),
        ],
    ),
    "rescale": Suite(
        'The range policy "rescale" over "check", on data that needs one band',
        [
            Case("uniform", shape, gemm(range_policy="rescale"), limit, baseline=CHECKED)
            for shape, limit in [(square(16), 3), (square(64), 1.7), ((1, 768, 3072), 2.2)]
        ],
    ),
    "buffering": Suite(
        "Single over double buffering, with B streamed for every block row",
        [
            Case(
                "single",
                square(side),
                gemm(blocking=Blocking(), pipeline="single"),
                baseline=gemm(blocking=Blocking()),
            )
            for side in (1024, 2048)
        ],
    ),
    "schemes": Suite("Schemes over SGEMM", schemes(1024, None) + schemes(2048, 1.15)),
    "engines": engines.NAMED,
    "records": engines.SLOWEST,
    "check": Suite(
        'The range policy "check" over "ignore"',
        [
            *(
                Case(
                    "uniform", shape, CHECKED, 1.03 if shape in LARGE else 1.15, baseline=UNCHECKED
                )
                for shape in ONE_THREAD_SHAPES + DEGENERATE
                if shape != (2000, 1, 2000)  # on which the check rightly warns
            ),
            *(
                Case(
                    label,
                    square(1024),
                    setups.with_operands(change, CHECKED),
                    limit,
                    1,
                    setups.with_operands(change, UNCHECKED),
                )
                for label, change, limit in [
                    ("ReLU outputs and weights", operands.activations_and_weights, 1.03),
                    ("sparse and graded", operands.sparse_and_graded, 2),
                ]
            ),
        ],
    ),
    "auto": Suite(
        'The range policy "auto" over the one whose bits it gives',
        [
            Case(
                label,
                shape,
                setups.with_operands(partial(operands.scaled, *factors), TERMWISE),
                limit,
                baseline=setups.with_operands(
                    partial(operands.scaled, *factors), gemm(range_policy=policy)
                ),
            )
            for label, factors, policy, limit in [
                ("uniform", (1, 1), "ignore", 1.05),
                ("offset exponent -9", (2**-9, 2**-9), "ignore", 1.05),
                ("offset exponent -12", (2**-12, 2**-12), "ignore", 1.05),
                ("offset exponent -15", (2**-15, 2**-15), "ignore", 1.05),
                ("A near 1e-9", (1e-9, 1), "rescale", 1.5),
                ("A near 1e6", (1e6, 1), "rescale", 1.5),
            ]
            for shape in (square(64), square(256), square(1024), (128, 2816, 128), (1, 768, 3072))
        ],
    ),
    "turns": interleaving.SUITE,
    "methods": other_methods.METHODS,
    "fp64": other_methods.FP64,
    "probe": identify.SUITE,
    "explain": identify.EXPLAIN,
    "exact": exact.SUITE,
    "norms": exact.NORMS,
    "assertion": exact.ASSERTION,
    "models": models.SUITE,
    "training": training.TRAINING,
    "gradients": training.SMALL_GRADIENTS,
    "blas": blas.SUITE,
    "avx2": Suite(
        "The AVX2 kernel over OpenBLAS's Haswell kernel",
        [Case("termwise", square(2048), limit=3.4)],
        {"SGEMMCUBE_ISA": "avx2", "OPENBLAS_CORETYPE": "Haswell"},
    ),
    "portable": Suite(
        "The portable kernel over SGEMM",
        [Case("termwise", square(1024))],
        {"SGEMMCUBE_ISA": "portable"},
    ),
    "numpy": Suite("gemm over the NumPy recipe", beside_recipe(peers.numpy_recipe)),
    "torch": Suite("gemm over the PyTorch recipe", beside_recipe(peers.torch_recipe)),
    "simulators": Suite(
        "Other simulators over mma",
        [
            Case(label, square(256), setup, baseline=engines.mma(engine), products=None)
            for label, setup, engine in [
                ("APyTypes, sequential", peers.apytypes_product, "sequential"),
                ("MMA-Sim, a100", peers.mmasim_product, "a100"),
            ]
        ],
    ),
    "large": Suite(
        "gemm at 8192 cubed over 64 calls at 2048 cubed",
        [Case("termwise", square(8192), limit=1.1, threads=2, baseline=setups.as_many_small_calls)],
    ),
}
