import importlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sgemmcube
from sgemmcube._core import runtime

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

if os.environ.get("SGEMMCUBE_TEST_REQUIRE_PACKAGES"):  # as in CI, where no test may skip unseen
    pytest.importorskip = lambda name, **_: importlib.import_module(name)


@pytest.fixture(scope="session")
def test_data():
    """The folder of golden bits, hardware vectors and real matrices."""
    folder = os.environ.get("SGEMMCUBE_TEST_DATA")
    if not folder:
        pytest.skip("SGEMMCUBE_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(2816)


@pytest.fixture(params=sgemmcube.info()["available_isas"])
def isa(request, monkeypatch):
    """Run the test on every instruction set that this machine has."""
    monkeypatch.setattr(runtime, "isa", request.param)
    return request.param


def pytest_ignore_collect(collection_path, config):
    """Merely collecting PyTorch's tests takes seconds, so the quick run does not."""
    return (collection_path.name == "pytorch" and config.option.markexpr == "not slow") or None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep in one process the tests that share a run of the study, and those that load PyTorch."""
    for item in items:
        if item.path.parent.name == "pytorch":
            item.add_marker(pytest.mark.slow)
        for folder in {"study", "pytorch"} & {item.path.parent.name, item.path.parent.parent.name}:
            item.add_marker(pytest.mark.xdist_group(folder))
