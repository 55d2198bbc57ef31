"""The outcome of a validation, as numbers and in words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..markup import card
from ..messages import counted
from ..model.figures import figure_text
from .advice import Advice
from .scores import LEVELS

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_MOST_NAMED = 10  # what fits on a screen
_BEYOND_THREE = 0.0027  # the share of a normal that lies beyond three standard deviations
_COVERAGE_SLACK = 0.04  # beside chance, a 90% interval may be this far out and still be called right


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How well a model predicts points that it has not seen. Print it to read it in words.

    Attributes
    ----------
    method : {'leave-one-out', 'folds', 'test'}
    scores : dict
        rmse, mae, bias and crps in the data's units, and the others without units.
    table : geopandas.GeoDataFrame
        Each observation with its estimate, its 90% interval and its residuals.
    suspects : geopandas.GeoDataFrame
        The rows that the model cannot explain, worst first.
    design, advice, warnings
        How it was done, any transform that fits better, and what it warned of.
    """

    method: str
    _scores: dict[str, float]
    _table: GeoDataFrame
    design: str
    advice: Advice | None
    warnings: tuple[str, ...]

    @property
    def scores(self) -> dict[str, float]:
        return dict(self._scores)

    @property
    def table(self) -> GeoDataFrame:
        return self._table.copy()

    @property
    def suspects(self) -> GeoDataFrame:
        return self._table[self._table["suspect"]].sort_values("standardised", key=abs, ascending=False)

    def __str__(self) -> str:
        lines = [textwrap.fill(self.design, 100), ""]
        lines += [f"{name:<24}{value:<22}{meaning}" for name, value, meaning in score_rows(self)]
        lines += ["", textwrap.fill(verdict(self), 100)]
        suspects = self.suspects
        if len(suspects):
            lines += ["", f"{counted(len(suspects), 'suspect observation')}:"]
        for point in suspect_rows(self, _MOST_NAMED):
            lines.append(
                f"row {point.row} at ({place_of(point)}): {observed_of(point)}, where "
                f"{figure_text(point.lower_90)} to {figure_text(point.upper_90)} was expected "
                f"({point.standardised:+.1f} sd)"
            )
        if len(suspects) > _MOST_NAMED:
            lines.append(f"  and {len(suspects) - _MOST_NAMED:,} more, marked in the table of residuals")
        return "\n".join(lines)

    def __repr__(self) -> str:
        count, rmse, covered = (self._scores[key] for key in ("count", "rmse", "coverage_90"))
        words = f"RMSE {figure_text(rmse)}, {covered:.0%} in the 90% intervals"
        return f"Validation({self.method}, {count:,} points: {words})"

    def _repr_html_(self) -> str:
        return card(
            "Validation",
            [("Design", self.design), *(row[:2] for row in score_rows(self)), ("Verdict", verdict(self))],
        )


def suspect_rows(validation: Validation, most: int) -> Iterable[Any]:
    return validation.suspects.head(most).itertuples()


def observed_of(point: Any) -> str:
    return f"{point.observed:g}" + {-1: " or less", 0: "", 1: " or more"}[getattr(point, "censored", 0)]


def place_of(point: Any) -> str:
    return ", ".join(f"{getattr(point, axis):.9g}" for axis in "xyz" if hasattr(point, axis))


def score_rows(validation: Validation) -> list[tuple[str, str, str]]:
    """Each score's name, value and meaning."""
    scores = validation.scores
    meanings = [
        ("RMSE", "rmse", "root mean squared error, in the data's units"),
        ("MAE", "mae", "mean absolute error"),
        ("Bias", "bias", "mean of estimate minus observed"),
        ("Log RMSE", "log_rmse", "root mean squared error of the natural logarithm"),
        ("CRPS", "crps", "like MAE, for the whole predicted distribution"),
        ("R squared", "r_squared", "share of the values' variance that is predicted"),
    ]
    rows = [
        (name, figure_text(scores[key]), words)
        for name, key, words in meanings
        if not math.isnan(scores[key])
    ]
    covered = ", ".join(f"{100 * scores[f'coverage_{level}']:.0f}%" for level in LEVELS)
    shape = f"mean {round(scores['standardised_mean'], 2) + 0.0:.2f}, sd {scores['standardised_sd']:.2f}"
    return [
        *rows,
        ("Coverage", covered, "values inside the 50%, 80%, 90% and 95% intervals"),
        ("Standardised residuals", shape, "0 and 1 if the variances are right"),
    ]


def verdict(validation: Validation) -> str:
    scores, table = validation.scores, validation.table
    covered, chance = scores["coverage_90"], 2.5 * math.sqrt(0.9 * 0.1 / scores["count"])
    if abs(covered - 0.9) <= max(chance, _COVERAGE_SLACK):
        reading = "which agrees with the stated uncertainty" if chance < 0.15 else "but so few prove little"
    else:
        reading = f"so the model {'understates' if covered < 0.9 else 'overstates'} the uncertainty"
    words = f"The 90% intervals hold {covered:.0%} of the values, {reading}."
    if _heavy_tailed(table["standardised"].dropna().to_numpy(), "censored" in table):
        words += (
            " Large errors are commoner than the model expects, so its far quantiles and its smallest "
            "probabilities of exceedance are too confident."
        )
    if "censored" in table:
        words += (
            f" Values at a limit or a bound ({(table['censored'] != 0).sum():,}) count by the share "
            "of their probability that an interval holds."
        )
    if scores["r_squared"] <= 0:
        words += " The estimates are no closer to the values than their plain average is."
    return words + ("" if len(validation.suspects) else " No observation is suspect.")


def _heavy_tailed(standardised: Array, censored: bool) -> bool:
    """Whether the kurtosis is above a normal's by five of its standard errors, and by enough to matter."""
    if censored:  # their scores are means, which would raise the kurtosis: count the far ones instead
        expected = _BEYOND_THREE * len(standardised)
        return bool((np.abs(standardised) > 3).sum() > 2 * expected + 5 * math.sqrt(expected))
    squares = (standardised - standardised.mean()) ** 2
    excess = max(1.0, 5 * math.sqrt(24 / len(squares)))
    return bool((squares**2).mean() > (3 + excess) * squares.mean() ** 2)
