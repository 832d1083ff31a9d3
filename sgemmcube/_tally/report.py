"""A run's summary, with its verdict, its text and its JSON."""

from sgemmcube._text import to_json

from .rows import RunSummary
from .text import report_text
from .verdict import is_accurate, verdict_of


class RunReport(RunSummary):
    """Whether a run's products were accurate, where they were not, and what ran natively."""

    @property
    def verdict(self) -> str:
        """The sentences with which the printed report opens, one to a line."""
        return "\n".join(verdict_of(self, as_flags=False))

    @property
    def accurate(self) -> bool | None:
        """False if a product overflowed or was measured to be inaccurate, and True if none can be.

        It is None if the run does not show that: the program failed, most of its work ran
        natively, a thread or process was not seen, or a product with no proved bound was not
        measured.
        """
        return is_accurate(self)

    def full_table(self) -> str:
        """Return the report with every row and column, and no name folded or shortened.

        Returns
        -------
        str
            The text, to print. It may be wider than 100 columns.
        """
        return report_text(self, full=True)

    def to_json(self) -> str:
        """Return the verdict and the rows as strict JSON.

        Returns
        -------
        str
            An object with ``"format": 1``, `verdict`, `accurate` and the attributes. JSON has no
            inf, so an infinite error is the string ``"inf"``.
        """
        return self._json(as_flags=False)

    def _json(self, as_flags: bool) -> str:
        document = {
            "format": 1,
            "verdict": "\n".join(verdict_of(self, as_flags)),
            "accurate": self.accurate,
            "exit_status": self.exit_status,
            "arithmetic": self.arithmetic,
            "a_window": self.a_window,
            "b_window": self.b_window,
            "rows": self.rows,
            "native": self.native,
            "unseen": self.unseen,
        }
        return to_json(document, inf="inf")

    def __repr__(self) -> str:
        return report_text(self)
