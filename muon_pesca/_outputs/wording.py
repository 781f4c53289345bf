"""How the report, the workbook and the command's summary write numbers and lists."""

import math
from collections.abc import Iterable

OF_OTHER_SAMPLES = (
    "These are not all the samples that were fitted. The factors and their figures describe all of those."
)


def percent(share: float) -> str:
    # "0.0" would read as absent.
    return "<0.1" if 0 < share < 0.0005 else f"{round(100 * share, 1) + 0.0:.1f}"


def pvalue(value: float) -> str:
    if value < 1e-16:
        return "< 1e-16"
    return f"{value:.0e}".replace("e-0", "e-") if value < 0.001 else f"{value:.2g}"


def figure(value: float) -> str:
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2) + 0.0:.2f}").replace("-", "−")


def span(value: float, low: float, high: float) -> str:
    """Write "0.85 (0.79 to 0.90)", or the value alone if it has no interval."""
    return figure(value) + ("" if math.isnan(low) else f" ({figure(low)} to {figure(high)})")


def listed(names: Iterable[object], most: int | None = None) -> str:
    """Write "a, b and c", or "a, b and 5 more"."""
    texts = list(map(str, names))
    if most is not None and len(texts) > most + 1:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def quoted(names: Iterable[object], most: int | None = None) -> str:
    return listed((f"“{name}”" for name in names), most)


def plural(n: int, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"
