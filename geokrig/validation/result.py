"""The outcome of a validation, as numbers and in words."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..messages import counted
from ..model.wording import figure_text
from .scores import LEVELS
from .transform import Advice

_MOST_NAMED = 10
_COVERAGE_SLACK = 0.04  # beside chance, a 90% interval may be this far out and still be called right


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """`scores` is a dict, `table` a GeoDataFrame with a row for each observation, and `suspects` the rows
    that the model cannot explain, worst first. `method` is "leave-one-out", "folds" or "test". Print it."""

    method: str
    _scores: dict[str, Any]
    _table: Any
    _design: str
    _advice: Advice | None
    _warnings: tuple[str, ...]

    @property
    def scores(self) -> dict[str, Any]:
        return dict(self._scores)

    @property
    def table(self) -> Any:
        return self._table.copy()

    @property
    def suspects(self) -> Any:
        return self._table[self._table["suspect"]].sort_values("standardised", key=abs, ascending=False)

    def __str__(self) -> str:
        lines = [textwrap.fill(self._design, 100), ""]
        lines += [f"{name:<24}{value:<22}{meaning}" for name, value, meaning in score_rows(self)]
        lines += ["", textwrap.fill(verdict(self), 100)]
        suspects = self.suspects
        if len(suspects):
            lines += ["", f"{counted(len(suspects), 'suspect observation')}:"]
        for point in suspects.head(_MOST_NAMED).itertuples():
            lines.append(
                f"row {point.row} at ({place_of(point)}): {point.observed:g}, where "
                f"{figure_text(point.lower_90)} to {figure_text(point.upper_90)} was expected "
                f"({point.standardised:+.1f} sd)"
            )
        if len(suspects) > _MOST_NAMED:
            lines.append(f"  and {len(suspects) - _MOST_NAMED:,} more, marked in the table of residuals")
        return "\n".join(lines)

    __repr__ = __str__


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
    scores = validation.scores
    covered, chance = scores["coverage_90"], 2.5 * math.sqrt(0.9 * 0.1 / scores["count"])
    if abs(covered - 0.9) <= max(chance, _COVERAGE_SLACK):
        reading = "which agrees with the stated uncertainty" if chance < 0.15 else "but so few prove little"
    else:
        reading = f"so the model {'understates' if covered < 0.9 else 'overstates'} the uncertainty"
    words = f"The 90% intervals hold {covered:.0%} of the values, {reading}."
    if _heavy_tailed(validation._table["standardised"].dropna().to_numpy()):
        words += (
            " Large errors are commoner than the model expects, so its far quantiles and its smallest "
            "probabilities of exceedance are too confident."
        )
    if scores["r_squared"] <= 0:
        words += " The estimates are no closer to the values than their plain average is."
    return words + ("" if validation._table["suspect"].any() else " No observation is suspect.")


def _heavy_tailed(standardised: Array) -> bool:
    """Whether the kurtosis is above a normal's by five of its standard errors, and by enough to matter."""
    squares = (standardised - standardised.mean()) ** 2
    excess = max(1.0, 5 * math.sqrt(24 / len(squares)))
    return bool((squares**2).mean() > (3 + excess) * squares.mean() ** 2)
