"""Print what the named extras require, so that pip can install it without building the package."""

import sys
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

PROJECT = tomllib.loads(Path("pyproject.toml").read_text())["project"]


def requirements(extras: Iterable[str]) -> Iterator[str]:
    for extra in extras:
        for requirement in PROJECT["optional-dependencies"][extra]:
            name, _, nested = requirement.removesuffix("]").partition("[")
            yield from requirements(nested.split(",")) if name == PROJECT["name"] else [requirement]


print(*requirements(sys.argv[1:]), sep="\n")
