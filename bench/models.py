"""Whole pretrained models under `emulate`, over native PyTorch. They are fetched on first use."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import numpy as np

import sgemmcube

from .case import Case, Suite
from .other_build import NotComparableError
from .setups import Setup
from .timing import TimedCall

Workload = Callable[[], TimedCall]
"""A function that loads a model and makes its input, and returns the call to time."""

PROMPT_TOKENS, NEW_TOKENS = 8, 16


@cache
def pretrained(auto_class: str, name: str) -> Any:  # noqa: ANN401
    import transformers

    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        return getattr(transformers, auto_class).from_pretrained(name).eval()
    except OSError as error:
        raise NotComparableError(
            f"{name} cannot be loaded: {str(error).splitlines()[0]}"
        ) from error


def distilgpt2() -> Any:  # noqa: ANN401
    return pretrained("AutoModelForCausalLM", "distilbert/distilgpt2")


def tokens(*shape: int) -> Any:  # noqa: ANN401
    import torch

    return torch.from_numpy(np.random.default_rng(0).integers(1000, 30000, shape))


def distilgpt2_forward() -> TimedCall:
    return partial(distilgpt2(), tokens(1, 63))


def minilm_forward() -> TimedCall:
    return partial(pretrained("AutoModel", "sentence-transformers/all-MiniLM-L6-v2"), tokens(8, 32))


def resnet_forward() -> TimedCall:
    import torch

    image = np.random.default_rng(0).standard_normal((1, 3, 224, 224), np.float32)
    model = pretrained("AutoModelForImageClassification", "microsoft/resnet-50")
    return partial(model, torch.from_numpy(image))


def distilgpt2_generate() -> TimedCall:
    lengths = {"min_new_tokens": NEW_TOKENS, "max_new_tokens": NEW_TOKENS}
    return partial(distilgpt2().generate, tokens(1, PROMPT_TOKENS), do_sample=False, **lengths)


def running(workload: Workload, options: dict[str, Any] | None) -> Setup:
    """The workload under `emulate` with these options, or natively. It has its own operands."""

    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        import torch

        torch.set_num_threads(threads)
        call = workload()
        arithmetic = nullcontext() if options is None else sgemmcube.torch.emulate(**options)

        def run() -> None:
            with torch.no_grad(), arithmetic:
                call()

        return run

    return prepare


def over_native(
    label: str, shape: tuple[int, ...], workload: Workload, options: dict[str, Any], limit: float
) -> Case:
    baseline = running(workload, None)
    return Case(label, shape, running(workload, options), limit, baseline=baseline, products=None)


FORWARD_PASSES = [
    ("distilgpt2", (63, 768, 3072), distilgpt2_forward),
    ("MiniLM", (256, 384, 1536), minilm_forward),
    ("resnet-50", (196, 2304, 256), resnet_forward),
]

SUITE = Suite(
    "Models under emulate, over native PyTorch; the shape is that of a typical product",
    [
        *(
            over_native(name + variant, shape, workload, options, limit)
            for variant, options, limit in [
                ("", {}, 3.4),
                (", measure", {"measure": True}, 9),
                (", triton", {"method": sgemmcube.methods.triton, "measure": False}, 22),
            ]
            for name, shape, workload in FORWARD_PASSES
        ),
        *(
            over_native(label, (1, 768, 3072), distilgpt2_generate, options, limit)
            for label, options, limit in [
                ("generate", {}, 3.5),
                ("generate, rescale", {"range_policy": "rescale"}, 4.5),
            ]
        ),
    ],
)
