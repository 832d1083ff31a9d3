"""A training step of a two-layer transformer on 4,096 tokens, emulated over native."""

from contextlib import nullcontext
from typing import Any

import numpy as np

import sgemmcube

from .case import Case, Suite
from .setups import Setup
from .timing import TimedCall

TOKENS, SEQUENCE, HEAD = 4096, 128, 64


def training_step(options: dict[str, Any] | None, loss_scale: float = 1) -> Setup:
    """A holds a row for each token, and B has the shape of the feed-forward layer's weights."""

    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        import torch

        torch.set_num_threads(threads)
        torch.manual_seed(0)
        width, hidden = b.shape
        layer = torch.nn.TransformerEncoderLayer(width, width // HEAD, hidden, 0, batch_first=True)
        model = torch.nn.TransformerEncoder(layer, 2)
        optimizer = torch.optim.SGD(model.parameters(), lr=1e-3)
        x = torch.from_numpy(a).view(-1, SEQUENCE, width)
        target = torch.randn_like(x)
        arithmetic = nullcontext() if options is None else sgemmcube.torch.emulate(**options)

        def step() -> None:
            with arithmetic:
                optimizer.zero_grad()
                (loss_scale * torch.nn.functional.mse_loss(model(x), target)).backward()
                optimizer.step()

        return step

    return prepare


TRAINING = Suite(
    "A transformer's training step under emulate, over the native one",
    [
        Case(
            label,
            (TOKENS, 256, 1024),
            training_step(options),
            limit,
            threads,
            baseline=training_step(None),
            products=None,
        )
        for label, options, limit in [
            ("default", {}, 4.5),
            ("rescale", {"range_policy": "rescale"}, None),
        ]
        for threads in (1, 2)
    ],
)

SMALL_GRADIENTS = Suite(
    'A training step whose gradients need rescaling, at the default over under "rescale"',
    [
        Case(
            label,
            (TOKENS, 256, 1024),
            training_step({}, loss_scale),
            1.5,
            baseline=training_step({"range_policy": "rescale"}, loss_scale),
            products=None,
        )
        for label, loss_scale in [("just below the window", 1), ("far below it", 1e-4)]
    ],
)
