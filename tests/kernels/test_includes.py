"""The .pxi files of a module share one namespace, so only this test holds them to their headers."""

import re
from pathlib import Path

import pytest

from sgemmcube import _kernels

KERNELS = Path(_kernels.__file__).parent


def code_of(path):
    return re.sub(r'"""[\s\S]*?"""|#.*|\binclude ".*', "", path.read_text())


def definitions(code):
    """The functions, types, constants and variables that a file defines or declares."""
    names = re.findall(r"^cdef (?:struct|union) (\w+)|^c?def [^=\n(]*?(\w+)\(", code, re.M)
    found = {name for pair in names for name in pair if name}
    found |= set(re.findall(r"^cdef \w+ (\w+)(?: =.*)?$", code, re.M))
    for block in re.findall(r"^cdef (?:enum|extern).*\n((?:(?: .*)?\n)+)", code, re.M):
        found |= set(re.findall(r"^ +([A-Z][A-Z0-9_]+)\b", block, re.M))
        found |= set(re.findall(r'^ +\w+\*? (\w+)(?: "\w+" )?\(', block, re.M))
        found |= set(re.findall(r"ctypedef .* (\w+)$", block, re.M))
    return found


def references(code):
    """The names that a file calls or takes fields of, and those of types and constants."""
    pattern = r"(?<![\w.])(?:\w+(?=[(.])|[A-Z]\w*|v(?:float|bits|double|long)\b)"
    return set(re.findall(pattern, code))


def dependencies(module):
    """For each include, in order: its path, the names that it offers, and the files it uses."""
    paths = [module.parent / x for x in re.findall(r'^include "(.*)"', module.read_text(), re.M)]
    defined = {path: definitions(code_of(path)) for path in paths}
    wanted = {path: references(code_of(path)) - defined[path] for path in paths}
    outside = "".join(map(code_of, module.parent.glob(f"{module.stem}.p[xy][dxi]")))
    by_others = set(re.findall(r"\w+", outside)).union(*wanted.values())
    for path in paths:
        yield path, defined[path] & by_others, [x for x in paths if defined[x] & wanted[path]]


def listed_after(word, path):
    sentence = re.search(rf"^# {word} ([\s\S]*?)\.$", path.read_text(), re.M)[1]
    return set(re.split(r",[\s#]+", sentence)) - {"no other file"}


@pytest.mark.parametrize("module", ["driver.pyx", "pool.pyx", "inner/kernel.pxi"])
def test_each_include_uses_only_earlier_ones_and_says_which(module):
    earlier = []
    for path, offered, used in dependencies(KERNELS / module):
        assert set(used) <= set(earlier), path
        assert listed_after("Uses", path) == {x.name for x in used}, path
        assert listed_after("Offers", path) in (offered, {"all that it declares"}), path
        earlier.append(path)
    assert earlier
