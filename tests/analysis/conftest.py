from fractions import Fraction

import numpy as np
import pytest


@pytest.fixture(scope="session")
def rational():
    """Turn a float array into one of fractions, on which NumPy's arithmetic is exact."""
    return np.vectorize(lambda x: Fraction(float(x)), otypes=[object])
