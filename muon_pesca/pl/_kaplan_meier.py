"""Survival of the samples with low and with high scores."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _study
from .._core.arrays import Array, Index
from .._messages import some
from .._model import Model
from .._objects import Data
from .._stats.cox import RiskSets, hazard_ratio
from .._stats.subjects import subject_means, varies_within
from .._study.survival import read_survival
from ._style.canvas import canvas, message_plot
from ._style.palette import distinct_colors
from ._style.text import LINE, SMALL, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# More marks of censoring than this would hide the curve.
_MOST_MARKS = 500


def kaplan_meier(
    data: Data,
    model: Model,
    factor: str,
    scores: Array,
    survival: tuple[str, str] | Mapping[str, tuple[str, str]],
    ax: Axes | None,
    show: bool | None,
) -> Axes:
    """Draw a curve for each side of the median score. ``scores`` are NaN without evidence."""
    title = None
    if isinstance(survival, Mapping):
        if len(survival) != 1:
            raise ValueError(
                f"Give one survival outcome, not {some(survival) or 'none'}. Draw each on its own ax."
            )
        ((title, survival),) = survival.items()
    table = np.column_stack([scores, *read_survival(data, survival)])
    known = ~np.isnan(table).any(axis=1)
    study = _study.read_placed(data, model).for_trait(survival[0], np.where(known, table[:, 1], np.nan))
    table, owners = table[known], None
    if (labels := study.subjects) is not None:
        subjects = labels.cat.codes.to_numpy(dtype=np.intp)[known]
        if varies_within(subjects, table[:, 1:]):
            owners = np.unique(subjects, return_inverse=True)[1]
        else:
            table = subject_means(subjects, table)
    if len(table) < 2 or np.ptp(table[:, 0]) == 0:
        return message_plot(
            ax, f"Too few samples have evidence for {factor} and a value of {survival[0]}.", show
        )
    scores, times, events = table.T
    median = np.median(scores)
    high = scores > median if scores.max() > median else scores >= median

    with canvas(ax, (3.0, 2.4), show) as ax:
        halves = list(zip(("low", "high"), (~high, high), distinct_colors(2), strict=True))
        curves = {
            f"{side} (n = {half.sum():,})": draw_curve(
                ax, times[half], events[half] == 1, color, owners is None
            )
            for side, half, color in halves
        }
        ax.set_xlim(left=0)
        ax.set_ylim(0, 1.03)
        legend(ax, curves, title=factor)
        summary = _comparison(times, events, high, owners)
        ax.annotate(summary, (1, 0), (10, 0), "axes fraction", "offset points", va="bottom", fontsize=SMALL)
        count_at_risk(ax, {side: (times[half], color) for side, half, color in halves})
        label(ax, x=survival[0], y="Share without the event", title=title)
    return ax


def _comparison(times: Array, events: Array, high: np.ndarray, subjects: Index | None) -> str:
    """Write Cox's hazard ratio and the log-rank p-value. With ``subjects``, both count those."""
    from scipy import stats

    cox = hazard_ratio(RiskSets(times, events), high[:, None] - 0.5, subjects) if events.any() else None
    if cox is None or np.isnan(cox.effect):
        return "Too few events\nfor a hazard ratio"
    ratio, low, upper = (
        f"{value:.2f}" if 0.1 <= value < 100 else f"{value:.2g}" for value in np.exp(cox[:3])
    )
    lines = [f"Hazard ratio {ratio}", "(high against low)", f"95% CI {low} to {upper}"]
    if np.isinf(cox.effect):
        lines = ["No finite hazard ratio"]
    test, pvalue = "p between subjects", cox.pvalue
    if subjects is None:
        halves = (stats.CensoredData.right_censored(times[half], events[half] == 0) for half in (high, ~high))
        test, pvalue = "log-rank p", stats.logrank(*halves).pvalue
    if not np.isnan(pvalue):
        lines.append(f"{test} = {pvalue:.2g}" if pvalue > 1e-300 else f"{test} < 1e-300")
    return "\n".join(lines)


def count_at_risk(ax: Axes, groups: Mapping[str, tuple[Array, str]]) -> None:
    """Write under each tick how many of each group are still followed."""
    from matplotlib.ticker import MaxNLocator

    end = ax.get_xlim()[1]
    ticks = [tick for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, end) if 0 <= tick <= end]
    ax.set_xticks(ticks)

    def write(text: str, time: float, row: int, shift: float = 0, **look: Any) -> None:
        offset = (shift, -34 - row * LINE * SMALL)
        place = ("data", "axes fraction")
        ax.annotate(text, (time, 0), offset, place, "offset points", va="top", fontsize=SMALL, **look)

    margin = -6 - 0.32 * SMALL * max(len(f"{len(times):,}") for times, _ in groups.values())
    write("At risk", 0, 0, margin, ha="right")
    for row, (side, (times, color)) in enumerate(groups.items(), 1):
        write(side, 0, row, margin, ha="right", color=color)
        for tick in ticks:
            write(f"{np.sum(times >= tick):,}", tick, row, ha="center")


def draw_curve(ax: Axes, times: Array, events: np.ndarray, color: str, band: bool) -> Line2D:
    from scipy import stats

    estimate = stats.ecdf(stats.CensoredData.right_censored(times, ~events)).sf
    steps, shares = np.append(0, estimate.quantiles), np.append(1, estimate.probabilities)
    (curve,) = ax.step(steps, shares, where="post", color=color, linewidth=1.4)
    if band:
        low, high = _band(times, events, steps, shares)
        ax.fill_between(steps, low, high, step="post", color=color, alpha=0.15, linewidth=0)
    if len(censored := np.unique(times[~events])) <= _MOST_MARKS:
        ax.scatter(censored, estimate.evaluate(censored), marker="|", s=16, linewidths=0.7, color=color)
    return curve


def _band(times: Array, events: np.ndarray, steps: Array, shares: Array) -> tuple[Array, Array]:
    """Return Greenwood's 95% interval on the log-log scale. SciPy's warns wherever a curve is at 0 or 1."""
    at_risk = len(times) - np.searchsorted(np.sort(times), steps)
    lost = np.append(0, np.bincount(np.searchsorted(steps[1:], times[events]), minlength=len(steps) - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = 1.96 * np.sqrt(np.cumsum(lost / at_risk / (at_risk - lost))) / -np.log(shares)
    widths = np.where((shares > 0) & (shares < 1), widths, 0)
    return shares ** np.exp(widths), shares ** np.exp(-widths)
