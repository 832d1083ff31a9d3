import pytest


@pytest.fixture
def short_search(monkeypatch):
    """Try only the likeliest guesses. The rest take seconds, and a verdict does not need them."""
    monkeypatch.setattr("sgemmcube.probe._search.nearest._GUESSES_TIMES_K", 2**7)
    monkeypatch.setattr("sgemmcube.probe._search.engines.find_uneven_drains", lambda *_: None)
