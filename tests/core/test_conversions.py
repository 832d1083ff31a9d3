"""Copying a stack to a contiguous one."""

import numpy as np
import pytest
from support import LAYOUTS

from sgemmcube._core.conversions import copy_stack


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("shape", [(16, 16), (3, 40), (300, 21), (2, 3, 17, 49)], ids=str)
def test_a_copy_keeps_every_bit_in_any_layout(rng, shape):
    bits = rng.integers(0, 2**32, shape, np.uint32)
    for layout in LAYOUTS.values():
        target = np.zeros(shape, np.float32)
        copy_stack(target, layout(bits.view(np.float32).mT.copy()).mT)
        np.testing.assert_array_equal(target.view(np.uint32), bits)
