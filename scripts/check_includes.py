"""Hold each .pxi file to its header. A module's files share one namespace, so nothing else does."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

MODULES = ["driver.pyx", "pool.pyx", "inner/kernel.pxi", "int8/module.pxi"]
KERNELS = Path("sgemmcube/_kernels")


def code_of(path: Path) -> str:
    """Return a file without its docstrings, comments and includes."""
    return re.sub(r'"""[\s\S]*?"""|#.*|\binclude ".*', "", path.read_text())


def definitions(code: str) -> set[str]:
    """Return the functions, types, constants and variables that a file defines or declares."""
    names = re.findall(r"^cdef (?:struct|union) (\w+)|^c?def [^=\n(]*?(\w+)\(", code, re.M)
    found = {name for pair in names for name in pair if name}
    found |= set(re.findall(r"^cdef \w+ (\w+)(?: =.*)?$", code, re.M))
    for block in re.findall(r"^cdef (?:enum|extern).*\n((?:(?: .*)?\n)+)", code, re.M):
        found |= set(re.findall(r"^ +([A-Z][A-Z0-9_]+)\b", block, re.M))
        found |= set(re.findall(r'^ +\w+\*? (\w+)(?: "\w+" )?\(', block, re.M))
        found |= set(re.findall(r"ctypedef .* (\w+)$", block, re.M))
    return found


def references(code: str) -> set[str]:
    """Return the names that a file calls or takes fields of, and those of types and constants."""
    pattern = r"(?<![\w.])(?:\w+(?=[(.])|[A-Z]\w*|v(?:float|bits|double|long)\b)"
    return set(re.findall(pattern, code))


def dependencies(module: Path) -> Iterator[tuple[Path, set[str], list[Path]]]:
    """Yield, in order, each include's path, the names that it offers, and the files it uses."""
    paths = [module.parent / x for x in re.findall(r'^include "(.*)"', module.read_text(), re.M)]
    defined = {path: definitions(code_of(path)) for path in paths}
    wanted = {path: references(code_of(path)) - defined[path] for path in paths}
    outside = "".join(map(code_of, module.parent.glob(f"{module.stem}.p[xy][dxi]")))
    by_others = set(re.findall(r"\w+", outside)).union(*wanted.values())
    for path in paths:
        yield path, defined[path] & by_others, [x for x in paths if defined[x] & wanted[path]]


def listed_after(word: str, path: Path) -> set[str]:
    """Return the names in the header's sentence that starts with `word`."""
    sentence = re.search(rf"^# {word} ([\s\S]*?)\.$", path.read_text(), re.M)[1]
    return set(re.split(r",[\s#]+", sentence)) - {"no other file"}


def faults(module: Path) -> Iterator[str]:
    """Say where a file uses one that is included after it, or its header is out of date."""
    earlier = []
    for path, offered, used in dependencies(module):
        if later := [x.name for x in used if x not in earlier]:
            yield f"{path} uses {', '.join(later)}, which must be included before it"
        if listed_after("Uses", path) != (names := {x.name for x in used}):
            yield f"{path} should say: Uses {', '.join(sorted(names)) or 'no other file'}."
        if listed_after("Offers", path) not in (offered, {"all that it declares"}):
            yield f"{path} should say: Offers {', '.join(sorted(offered))}."
        earlier.append(path)
    if not earlier:
        yield f"found no includes in {module}"


sys.exit("\n".join(fault for name in MODULES for fault in faults(KERNELS / name)) or None)
