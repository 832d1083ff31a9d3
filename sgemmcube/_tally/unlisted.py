"""Attributes of a dataclass that are not among its fields.

The fields of a report and of its rows are released, and users' code meets every one of them through
`dataclasses.asdict`. What else the printing needs is `Unlisted`: the constructor, `replace` and
pickle keep it, but `asdict`, `fields`, `repr` and `==` do not see it.
"""

from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Annotated, TypeAlias, TypeVar

if TYPE_CHECKING:  # to mypy, an InitVar is no attribute
    T = TypeVar("T")
    Unlisted: TypeAlias = Annotated[T, "unlisted"]
else:
    Unlisted = InitVar


@dataclass(frozen=True)
class KeepsUnlisted:
    """The base of a frozen dataclass with `Unlisted` attributes. Each needs a default."""

    def __post_init__(self, *values: object) -> None:
        declared = self.__dataclass_fields__.values()
        names = [x.name for x in declared if isinstance(x.type, InitVar)]
        vars(self).update(zip(names, values, strict=True))
