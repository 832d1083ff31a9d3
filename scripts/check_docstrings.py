"""Hold the docstring of every public function, class and method to numpydoc's rules."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator

from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate

MODULES = [
    "sgemmcube",
    "sgemmcube.analysis",
    "sgemmcube.ascend",
    "sgemmcube.methods",
    "sgemmcube.probe",
    "sgemmcube.reference",
    "sgemmcube.study.reproduction",
    "sgemmcube.testing",
]

# A summary may stand alone, and right after the quotes; See Also and Examples are optional.
NOT_REQUIRED = {"GL01", "GL02", "ES01", "SA01", "EX01"}
# Users receive a record with Attributes, and never build one.
NOT_REQUIRED_OF_RESULTS = {"PR01"}
# The summary of a property is a noun phrase, which says what it returns.
NOT_REQUIRED_OF_PROPERTIES = {"SS05", "RT01"}


def public_objects(modules: list[str]) -> Iterator[tuple[str, object]]:
    """Yield each public function and class, and each method and property that a class defines."""
    for path in modules:
        module = importlib.import_module(path)
        for name in getattr(module, "__all__", ["reproduce"]):
            value = getattr(module, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                yield f"{path}.{name}", value
            for key, member in [*vars(value).items()] if inspect.isclass(value) else ():
                is_code = inspect.isroutine(member) or isinstance(member, property)
                if is_code and key[0] != "_" and key not in getattr(value, "__annotations__", ()):
                    yield f"{path}.{name}.{key}", getattr(value, key)


def faults(value: object) -> list[str]:
    """Describe what is wrong with one docstring."""
    docstring, excused = get_doc_object(value), set(NOT_REQUIRED)
    if inspect.isclass(value) and ("Attributes\n" in value.__doc__ or issubclass(value, Exception)):
        excused |= NOT_REQUIRED_OF_RESULTS
    if not callable(value):
        excused |= NOT_REQUIRED_OF_PROPERTIES
    errors = validate(docstring)["errors"]
    return [f"{code} {text}" for code, text in errors if code not in excused]


if __name__ == "__main__":
    objects = public_objects(
        [*MODULES, "sgemmcube.torch"] if importlib.util.find_spec("torch") else MODULES
    )
    found = [f"{name}: {fault}" for name, value in objects for fault in faults(value)]
    print(*found, f"{len(found)} faults in the public docstrings", sep="\n")
    sys.exit(bool(found))
