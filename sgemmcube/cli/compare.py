"""Show every method's error and time beside SGEMM's, on two matrix files.

Errors are against the exact product of the operands, once they are rounded to FP32.
"""

import argparse
import math
from collections.abc import Callable, Iterable
from typing import Any

from sgemmcube._arithmetic import ENGINES, SCHEMES, Splitting
from sgemmcube._compare import RESULT, ProductComparison, compare
from sgemmcube._compare.measures import MethodRow
from sgemmcube._core.gemm_call import FORMAT_OF_DTYPE
from sgemmcube._text import Column, printable, table, to_json
from sgemmcube.analysis import Advice, advise
from sgemmcube.ascend import Blocking
from sgemmcube.cli import operands, options
from sgemmcube.methods._catalog import METHODS, Method

_FACTS = ("source", "standing", "engine", "word_format", "products")
_STATUS_CELLS = {"overflow": "overflows", "undefined": "undefined"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--result", metavar="C", help="add a row for your own product of A and B")
    parser.add_argument("--all-engines", action="store_true", help="add a row for each engine")
    parser.add_argument("--all-schemes", action="store_true", help="add a row for each scheme")
    parser.add_argument(
        "--all-methods",
        action="store_true",
        help="add a row for each of the other published methods, and rank the rows",
    )
    parser.add_argument("--json", action="store_true", help="print JSON alone")
    operands.add_operands(parser)
    options.add_gemm_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    keywords = options.gemm_options(arguments)
    a, b, shape = operands.read_operands(arguments, keep=FORMAT_OF_DTYPE)
    path = arguments.result
    result = None
    if path is not None:
        result = operands.read_like_product(arguments, path, shape, keep=FORMAT_OF_DTYPE)
    others = list(METHODS.values()) if arguments.all_methods else []
    comparison = compare(
        a, b, result, variants=_variants(arguments), other_methods=others, **keywords
    )
    advice = advise(a, b, scale_exponent=arguments.scale_exponent)

    if arguments.json:
        files = {"a": (arguments.a, a), "b": (arguments.b, b), "result": (path, result)}
        print(to_json(_document(files, keywords, comparison, advice)))
        return
    for name, file, matrix in (("A", arguments.a, a), ("B", arguments.b, b), ("C", path, result)):
        if matrix is not None:
            print(f"{name}: {printable(file)}, {' x '.join(map(str, matrix.shape or [1]))}")
    _print_report(comparison, advice)


def _variants(arguments: argparse.Namespace) -> dict[str, dict[str, str]]:
    engines: Iterable[str] = ENGINES if arguments.all_engines else ()
    schemes: Iterable[str] = SCHEMES if arguments.all_schemes else ()
    return {name: {"engine": name} for name in engines} | {
        name: {"scheme": name} for name in schemes
    }


def _document(
    files: dict[str, tuple[str, Any]],
    keywords: dict[str, Any],
    comparison: ProductComparison,
    advice: Advice,
) -> dict[str, object]:
    engine, blocking = keywords["engine"], keywords["blocking"] or Blocking()
    explanation = comparison.explanation
    return {
        "format": 1,
        **{
            name: None if matrix is None else {"file": path, "shape": matrix.shape}
            for name, (path, matrix) in files.items()
        },
        "options": {
            "scale_exponent": keywords["scale_exponent"],
            "scheme": keywords["scheme"],
            "engine": engine,
            "bk": blocking.bk,
            "n_fused": blocking.n_fused,
        },
        "methods": comparison.rows,
        "other_methods": {
            name: {fact: getattr(method, fact) for fact in _FACTS}
            for name, method in comparison.other_methods.items()
        },
        "result_matches": comparison.result_matches,
        "result_verdict": comparison.verdict,
        "result_explanation": explanation and explanation._document(),
        "kappa": comparison.kappa,
        "remarks": comparison.remarks,
        "window": advice.window,
        "exponents": advice.exponents,
        "safe_scale_exponents": advice.safe_scale_exponents,
        "small_entries_matter": advice.small_entries_matter,
        "advice": str(advice),
    }


def _columns(other_methods: dict[str, Method]) -> list[Column]:
    """A method that gave no finite product has its status in place of the figures."""

    def figure(title: str, field: str, style: str, factor: float = 1) -> Column:
        def cell(row: MethodRow) -> str:
            if row.status != "ok":
                return _STATUS_CELLS[row.status] if field == "frobenius_error" else ""
            value = getattr(row, field) * factor
            return "-" if math.isnan(value) else format(value, style)

        return Column(title, ">", cell)

    def fact(title: str, describe: Callable[[Method], object]) -> Column:
        cells = {name: describe(method) for name, method in other_methods.items()}
        return Column(title, "<", lambda row: cells.get(row.method, ""))

    return [
        Column("method", "<", lambda row: row.method),
        figure("Frobenius", "frobenius_error", ".2e"),
        figure("componentwise", "componentwise_error", ".2e"),
        figure("entrywise", "entrywise_error", ".2e"),
        figure("over bound", "error_over_bound", ".3g"),
        figure("over sharp", "error_over_sharp_bound", ".3g"),
        figure("time, ms", "seconds", ".3f", 1e3),
        fact("products", _products),
        fact("standing", lambda method: method.standing),
    ]


def _products(method: Method) -> str:
    engine = f" on {method.engine}" if method.engine else ""
    return f"{method.products:2} {method.word_format}{engine}"


def _print_report(comparison: ProductComparison, advice: Advice) -> None:
    print("", *table(comparison.rows, _columns(comparison.other_methods)), "", sep="\n")
    methods_by_remark: dict[str, list[str]] = {}
    for row in comparison.rows:
        if row.remark:
            methods_by_remark.setdefault(row.remark, []).append(row.method)
    for remark, methods in methods_by_remark.items():
        print(f"{', '.join(methods)}: {remark}")
    if comparison.verdict:
        print(f"{RESULT}: {comparison.verdict.sentence}")
        matches = ", ".join(comparison.result_matches) or "no method above"
        print(f"{RESULT}: equal in every entry to {matches}")
    if explanation := comparison.explanation:
        facts = explanation.fault.facts if explanation.fault else {}
        on_bits = explanation.verdict.removeprefix(explanation._on_accuracy).lstrip()
        for line in on_bits, *(f"{label}: {text}" for label, text in facts.items()):
            print(f"{RESULT}: {line}")
    for remark in comparison.remarks:
        print(f"Note: {remark}")
    if not math.isnan(comparison.kappa["median"]):
        print(
            "Cancellation: kappa has median {median:.3g} and maximum {largest:.3g}".format(
                **comparison.kappa
            )
        )
    window = Splitting(scale_exponent=advice.scale_exponent).window
    print(
        f"Window: exponents {window.lowest} to {window.highest}, "
        f"or magnitudes from {window.floor:.3g} to below {window.ceiling:g}"
    )
    print(f"Advice: {advice}")
