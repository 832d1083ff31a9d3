"""Reports on NumPy arrays, for the tests of the tally."""

from contextlib import suppress

from sgemmcube import RangeError
from sgemmcube._tally import Counters, Multiplier, Report, Site


def report_on(*products, method=None, measure=False, **options):
    """Multiply each (a, b) at a site of its own, or each (a, b, site) there."""
    multiplier, counters = Multiplier(method, measure, options), Counters()
    for line, (a, b, *site) in enumerate(products, 1):
        with suppress(RangeError):
            multiplier.multiply(a, b, counters, site[0] if site else Site(f"main.c:{line}"))
    return multiplier.report(counters, Report)


def normal(rng, scale=1.0, m=24, k=96, n=16):
    """Two operands, of which the first is scaled."""
    return scale * rng.standard_normal((m, k), "f4"), rng.standard_normal((k, n), "f4")
