import pytest

from sgemmcube._core import schedule


@pytest.fixture(autouse=True)
def threads_for_small_products(monkeypatch):
    """Let products small enough for the reference go through the threaded paths."""
    monkeypatch.setattr(schedule, "MULTIPLY_ADDS_PER_THREAD", 1)
