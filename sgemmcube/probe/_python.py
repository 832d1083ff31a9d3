"""Python source that computes a model with public functions."""

from collections.abc import Iterator, Sequence

import numpy as np

from sgemmcube import Blocking
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._model import Model
from sgemmcube.probe._search.candidate import IN_FP64
from sgemmcube.probe._search.orders import ONE_RUN, Order, Reduction, reduce

_IMPORTS = {"np.": "import numpy as np", "sgemmcube.": "import sgemmcube"}


def python_for(model: Model, *, b_is_vector: bool = False, takes_words: bool = False) -> str:
    """Return statements that compute `d` from `a` and `b`, which may be known to be words."""
    conversions = [] if takes_words else list(_conversions(model))
    operands = ["a, b", *["x, y"] * len(conversions)]
    lines = [f"x, y = ({f} for v in ({xy}))" for f, xy in zip(conversions, operands, strict=False)]
    x, y = operands[-1].split(", ")

    lines += _product("d", model, model.candidate.order, x, y, b_is_vector)
    for order, _, blocks in model.regions:
        lines += _product("other", model, order, x, y, b_is_vector)
        for rows, columns in blocks:
            lines.append(f"i, j = np.ix_({_indices(rows)}, {_indices(columns)})")
            lines.append("d[..., i, j] = other[..., i, j]")
    if finish := model.epilogue.spell(model.has_c):
        lines.append(finish)
    if model.output_format != "fp32":
        lines.append(f"d = sgemmcube.round_to(d, {model.output_format!r}, range_policy='ignore')")
    body = "\n".join(lines)
    return "\n".join([*(line for prefix, line in _IMPORTS.items() if prefix in body), body])


def spell_method(method: Method, x: str = "a", y: str = "b") -> str:
    """Return the Python that calls a method."""
    module = "sgemmcube" if method.as_gemm() else "sgemmcube.methods"
    options = "".join(f", {name}={_value(value)}" for name, value in method.options.items())
    return f"{module}.{method.function.__name__}({x}, {y}{options})"


def _conversions(model: Model) -> Iterator[str]:
    """Yield each conversion of an operand `v`."""
    word_format, rounding, range_policy, flush = model.conversion
    if model.narrowing == "through fp32":
        yield "np.asarray(v, np.float32)"
    if word_format and (word_format != "fp32" or model.narrowing == "directly"):
        yield f"sgemmcube.round_to(v, {word_format!r}, {rounding!r}, range_policy={range_policy!r})"
    if flush:
        yield f"np.where(np.abs(v) < 2.0**{int(np.log2(model.conversion.least_normal))}, 0, v)"


def _product(
    name: str, model: Model, order: Order, x: str, y: str, b_is_vector: bool
) -> Iterator[str]:
    """Yield statements that assign the product of `x` and `y` in one order to `name`."""
    k, outer = model.k, order._replace(slices=None, tile=None)
    starts_from_c = model.has_c and model.epilogue.addition == "first"
    start = model.epilogue.spell_addend() if starts_from_c else None
    if order == ONE_RUN or (order.only_drains and not model.method):
        yield f"{name} = {_call(model, x, y, order.drain(k), start)}"
        return
    places = list(order.places) or f"range({order.chunk}, {k}, {order.chunk})"
    parts = f"[np.arange({k})]" if outer == ONE_RUN else f"np.split(np.arange({k}), {places})"
    yield f"parts = {parts}"
    if order.slices:
        n, turn, _, unrolling = order.slices
        owner = f"(k - k[0]) // {turn} % {n}" if turn > 1 else f"(k - k[0]) % {n}"
        if unrolling > 1:
            owner += f" * (k - k[0] < k.size // {unrolling} * {unrolling})"
        yield f"parts = [k[{owner} == i] for k in parts for i in range({n})]"
    of_a, of_b = f"{x}[..., k]", f"{y}[k]" if b_is_vector else f"{y}[..., k, :]"
    if order.tile:
        yield f"first, rest = zip(*(np.split(k, [k.size % {order.tile}]) for k in parts))"
        yield f"s = [{_call(model, of_a, of_b)} for k in first]"
        yield f"s = [{_call(model, of_a, of_b, start='t')} for t, k in zip(s, rest)]"
    else:
        yield f"s = [{_call(model, of_a, of_b)} for k in parts]"
    if order.slices and outer == ONE_RUN:
        total = _sum("s", n, order.slices.reduction)
        yield f"{name} = {start} + ({total})" if start else f"{name} = {total}"
        return
    if order.slices:
        groups = f"(s[i : i + {n}] for i in range(0, len(s), {n}))"
        yield f"s = [{_sum('t', n, order.slices.reduction)} for t in {groups}]"
    yield f"{name} = {_sum('s', len(outer.parts(k)), order.reduction, start)}"


def _sum(name: str, count: int, how: Reduction, start: str | None = None) -> str:
    if how == "in order":
        return f"sum({name}, {start})" if start else f"sum({name})"
    total = reduce([f"{name}[{i}]" for i in range(count)], how, "({} + {})".format)
    return f"{start} + {total}" if start else total[1:-1]


def _call(
    model: Model, x: str, y: str, drain: int | list[int] | None = None, start: str | None = None
) -> str:
    multiplier = model.candidate.multiplier
    if start and isinstance(multiplier, Method):
        return f"{start} + {_call(model, x, y)}"
    if multiplier == IN_FP64:
        return f"np.matmul({x}, {y}, dtype=np.float64).astype(np.float32)"
    if isinstance(multiplier, Method):
        return spell_method(multiplier, x, y)
    options = f"engine={_value(multiplier)}, word_format={model.conversion.word_format!r}"
    if start:
        options = f"{start}, {options}"
    if (
        isinstance(drain, list)
        and (equal := drain.count(drain[0])) > 3
        and len({*drain[:equal]}) == 1
    ):
        options += f", drain=[{drain[0]}] * {equal} + {drain[equal:]}"
    elif drain:
        options += f", drain={drain}"
    return f"sgemmcube.mma({x}, {y}, {options})"


def _value(value: object) -> str:
    if isinstance(value, Blocking):
        return f"sgemmcube.Blocking(bk={value.bk}, n_fused={value.n_fused}, device=None)"
    return repr(value) if isinstance(value, str | int | float | None) else f"sgemmcube.{value!r}"


def _indices(indices: Sequence[int]) -> str:
    """Spell indices as slices, with the stride that makes the shortest text."""

    def with_stride(stride: int) -> str:
        ordered = np.array(sorted(indices, key=lambda i: i % stride))
        runs = np.split(ordered, np.flatnonzero(np.diff(ordered) != stride) + 1)
        step = f":{stride}" if stride > 1 else ""
        return ", ".join(f"{x[0]}:{x[-1] + 1}{step}" if x.size > 1 else str(x[0]) for x in runs)

    return f"np.r_[{min(map(with_stride, range(1, 33)), key=len)}]"
