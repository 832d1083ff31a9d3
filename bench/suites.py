"""What is measured, against what, and the most that each ratio should be."""

from sgemmcube import Blocking
from sgemmcube._arithmetic import SCHEMES

from . import engines, exact, identify, methods, other_methods, training, turns
from .case import TERMWISE, Case, Suite, cube
from .methods import Method, gemm

LARGE = [cube(1024), cube(2048), cube(2816), cube(4096), (2000, 2001, 1999)]
SHAPES = [
    *(Case("termwise", shape, limit=3.1, threads=count) for shape in LARGE for count in (1, 2)),
    Case("termwise", (4096, 64, 4096), limit=3.1),
    *(Case("termwise", cube(n), limit=4, threads=count) for n in (256, 512) for count in (1, 2)),
    Case("termwise", cube(64), limit=4.5),
    Case("termwise", (16, 65536, 16), limit=8),
    Case("termwise", (1, 4096, 4096), limit=2.5),
    Case("termwise", (4096, 4096, 1), limit=2.5),
    Case("termwise", (10_000, 16, 16, 16), limit=5),
    Case("termwise", cube(16), limit=5),
    Case("termwise", (1, 10**6, 1), limit=15),
]
ONE_THREAD_SHAPES = [x.shape for x in SHAPES if x.threads == 1 and x.shape not in LARGE[2:]]
UNCHECKED = gemm(range_policy="ignore")
AWKWARD = [cube(1), (2000, 1, 2000), (3, 4096, 4096), (10**5, 3, 3, 3)]
LOPSIDED = [(2, 10**5, 1), (10**5, 2, 2), (2, 1, 10**5), (10**4, 1, 64, 1), (1000, 17, 17, 17)]


def beside_termwise(label: str, method: Method, limit: float | None, side: int = 1024) -> Case:
    return Case(label, cube(side), method, limit, baseline=TERMWISE, products=None)


def schemes(side: int, limit_per_product: float | None) -> list[Case]:
    contestants = {"hgemm": (methods.hgemm, 1)} | {
        name: (gemm(scheme=name), len(scheme.products))
        for name, scheme in SCHEMES.items()
        if name != "fp16x3"
    }
    return [
        Case(
            name,
            cube(side),
            method,
            limit_per_product and round(limit_per_product * count, 2),
            products=count,
        )
        for name, (method, count) in contestants.items()
    ]


def beside_recipe(recipe: Method) -> list[Case]:
    shapes = ONE_THREAD_SHAPES + AWKWARD + LOPSIDED
    return [Case("termwise", shape, limit=1, baseline=recipe) for shape in shapes]


SUITES = {
    "shapes": Suite("gemm over SGEMM", SHAPES),
    "zeros": Suite(
        "gemm over SGEMM, where words are zero",
        [
            Case(
                "B exact in FP16",
                cube(2048),
                methods.reshaped(methods.stored_weights, TERMWISE),
                2.3,
                products=2,
            ),
            Case(
                "hangGlider_2 squared, rescale",
                cube(1647),
                methods.squared("hangGlider_2.mtx"),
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
            beside_termwise("A transposed", methods.in_orders("F", "C"), 1.1),
            beside_termwise("B transposed", methods.in_orders("C", "F"), 1.1),
            beside_termwise("both transposed", methods.in_orders("F", "F"), 1.1),
            beside_termwise("rescale, one band", gemm(range_policy="rescale"), 1.1),
            beside_termwise(
                "rescale, one wide row and column",
                methods.rescale_with(methods.one_wide_line),
                None,
            ),
            beside_termwise(
                "rescale, every exponent", methods.rescale_with(methods.every_exponent), None, 512
            ),
        ],
    ),
    "buffering": Suite(
        "Single over double buffering, with B streamed for every block row",
        [
            Case(
                "single",
                cube(side),
                gemm(blocking=Blocking(), pipeline="single"),
                baseline=gemm(blocking=Blocking()),
            )
            for side in (1024, 2048)
        ],
    ),
    "schemes": Suite("Schemes over SGEMM", schemes(1024, None) + schemes(2048, 1.15)),
    "engines": engines.NAMED,
    "records": engines.RECORDS,
    "check": Suite(
        'The range policy "check" over "ignore"',
        [
            *(
                Case("uniform", shape, limit=1.03 if shape in LARGE else 1.15, baseline=UNCHECKED)
                for shape in ONE_THREAD_SHAPES + AWKWARD
                if shape != (2000, 1, 2000)  # which rightly warns
            ),
            *(
                Case(
                    label,
                    cube(1024),
                    methods.reshaped(change, TERMWISE),
                    limit,
                    1,
                    methods.reshaped(change, UNCHECKED),
                )
                for label, change, limit in [
                    ("ReLU outputs and weights", methods.activations_and_weights, 1.03),
                    ("sparse and graded", methods.sparse_and_graded, 2),
                ]
            ),
        ],
    ),
    "turns": turns.TURNS,
    "methods": other_methods.METHODS,
    "probe": identify.SUITE,
    "exact": exact.SUITE,
    "training": training.TRAINING,
    "avx2": Suite(
        "The AVX2 kernel over OpenBLAS's Haswell kernel",
        [Case("termwise", cube(2048), limit=3.4)],
        {"SGEMMCUBE_ISA": "avx2", "OPENBLAS_CORETYPE": "Haswell"},
    ),
    "portable": Suite(
        "The portable kernel over SGEMM",
        [Case("termwise", cube(1024))],
        {"SGEMMCUBE_ISA": "portable"},
    ),
    "numpy": Suite("gemm over the NumPy recipe", beside_recipe(methods.numpy_recipe)),
    "torch": Suite("gemm over the PyTorch recipe", beside_recipe(methods.torch_recipe)),
    "simulators": Suite(
        "Other simulators over mma",
        [
            Case(label, cube(256), method, baseline=engines.mma(engine), products=None)
            for label, method, engine in [
                ("APyTypes, sequential", methods.apytypes_product, "sequential"),
                ("MMA-Sim, a100", methods.mmasim_product, "a100"),
            ]
        ],
    ),
    "large": Suite(
        "gemm at 8192 cubed over 64 calls at 2048 cubed",
        [Case("termwise", cube(8192), limit=1.1, threads=2, baseline=methods.as_many_small_calls)],
    ),
}
