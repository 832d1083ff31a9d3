"""All that is known of a finished run. `report` adds the ways to print it."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from .rows import EmulatedRow, NativeRow


@dataclass(frozen=True, repr=False)
class RunSummary:
    """The rows of a run, and how it ended.

    A subclass words it for one kind of program, through `_site_title`, `_explain_no_products` and
    `_advise_on_native`. Names with an underscore are for this package, and not for users.
    """

    _site_title: ClassVar[str] = "call site"

    arithmetic: str
    a_window: tuple[int, int]
    b_window: tuple[int, int]
    rows: tuple[EmulatedRow, ...]
    native: tuple[NativeRow, ...]
    _: KW_ONLY
    unseen: tuple[str, ...] = ()
    """The threads and processes whose products, if they had any, were not seen."""
    exit_status: int | None = None
    """That of a whole program, or minus the number of the signal that killed it."""
    _range_policy: str | None = None
    """None if the method is not `gemm`."""
    _keeps_bound: bool = False
    """Whether an error bound is proved for every product in FP32."""
    _caveats: tuple[str, ...] = ()
    """Sentences for the end of the verdict, on products that may have been missed."""

    def _explain_no_products(self) -> str:
        """Say why no product may have been seen at all, and what to do, in whole sentences."""
        return ""

    def _advise_on_native(self, row: NativeRow) -> str:
        """Say how the calls of `row` could be emulated, in a whole sentence, if they could."""
        return ""
