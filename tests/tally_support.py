"""Reports on NumPy arrays, for the tests of the tally."""

from contextlib import suppress

from sgemmcube import RangeError
from sgemmcube._tally import Counters, Multiplier, RunReport, Site, Update


def report_on(*products, method=None, measure=None, fp64=None, **options):
    """Multiply each (a, b) at a site of its own, or each (a, b, site) there.

    An `Update` after the operands says what the program makes of the product.
    """
    multiplier, counters = Multiplier(method, measure, options, fp64), Counters()
    for line, (a, b, *others) in enumerate(products, 1):
        given = {type(x): x for x in others}
        site = given.get(Site, Site(f"main.c:{line}"))
        with suppress(RangeError):
            multiplier.multiply(a, b, counters, site, update=given.get(Update))
    return multiplier.report(counters, RunReport)


def normal(rng, scale=1.0, m=24, k=96, n=16):
    """Two operands, of which the first is scaled."""
    return scale * rng.standard_normal((m, k), "f4"), rng.standard_normal((k, n), "f4")


class AdvisingReport(RunReport):
    def _explain_no_products(self):
        return "Link it dynamically."

    def _advise_on_native(self, row):
        return f"Avoid {row.reason}."
