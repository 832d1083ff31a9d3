from pathlib import Path

import pytest
from hypothesis import is_hypothesis_test

from sgemmcube._core import runtime
from sgemmcube._core.scheduling import schedule


@pytest.fixture(autouse=True)
def threads_for_small_products(monkeypatch):
    """Let products small enough for the reference go through the threaded paths."""
    monkeypatch.setattr(schedule, "MULTIPLY_ADDS_PER_THREAD", 1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the property tests slow, except on the instruction set that is in use."""
    for item in items:
        is_ours = item.path.parent == Path(__file__).parent
        if is_ours and is_hypothesis_test(item.obj) and item.callspec.params["isa"] != runtime.isa:
            item.add_marker(pytest.mark.slow)
