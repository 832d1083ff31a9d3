import importlib

import pytest
from blas_support import Command, compile_scenarios, require_client

from sgemmcube import cli


@pytest.fixture(autouse=True, scope="session")
def client():
    library = require_client()
    for name in cli.COMMANDS:  # once, and not in every fork
        importlib.import_module(f"sgemmcube.cli.{name}")
    return library


@pytest.fixture(scope="session")
def scenarios(tmp_path_factory):
    """The program of scenarios.c."""
    return compile_scenarios(tmp_path_factory.mktemp("scenarios"))


@pytest.fixture
def start(tmp_path):
    """Start `sgemmcube blas` with these arguments, in `tmp_path`."""
    started = []

    def start(*arguments, **options):
        started.append(Command(tmp_path, arguments, **options))
        return started[-1]

    yield start
    for command in started:
        command.clean_up()


@pytest.fixture
def blas(start):
    """Run `sgemmcube blas` with these arguments, to its end."""
    return lambda *arguments, **options: start(*arguments, **options).finish()
