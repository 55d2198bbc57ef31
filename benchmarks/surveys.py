"""The default map on a folder of surveys, beside gstat's scores.

The folder holds NAME.csv with x, y, value, below (1 where the value is a detection limit), fold and any
cov_* columns; and scores.txt, a tab-separated table with set, gstat_rmse and gstat_quantile_score, and the
same two with _plain for gstat without the covariates.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from common import print_header, print_row

import geokrig as gk

LEVELS = np.arange(1, 20) / 20


def predicted(survey, covariates):
    """Each fold from the others: the estimates, the quantiles, and the transforms that were chosen."""
    layers, chosen = np.empty((len(survey), 1 + len(LEVELS))), Counter()
    for _, test in survey.groupby("fold"):
        train = survey.drop(test.index)
        columns = {name: train[name].to_numpy() for name in covariates}
        points = gk.Observations(train.x, train.y, train.value, below=train.below == 1, columns=columns)
        model = gk.fit(points, **({"covariate": covariates} if covariates else {}))
        targets = gpd.GeoDataFrame(test[covariates], geometry=gpd.points_from_xy(test.x, test.y))
        result = model.condition(points).predict(targets, layers="estimate", quantile=LEVELS)
        layers[test.index] = result.filter(regex="^estimate$|^quantile_")
        chosen[f"power {model.power:.2g}" if model.power else model.transform] += 1
    return layers[:, 0], layers[:, 1:], chosen


def scored(survey, estimate, quantiles):
    """RMSE, quantile score, level and 90% cover. A non-detect counts as half its limit."""
    value = np.where(survey.below == 1, survey.value / 2, survey.value)
    error = value[:, None] - quantiles
    pinball = np.maximum(LEVELS * error, (LEVELS - 1) * error)
    cover = np.mean((quantiles[:, 0] <= value) & (value <= quantiles[:, -1]))
    return (
        np.sqrt(np.mean((estimate - value) ** 2)),
        2 * pinball.mean(),
        estimate.mean() / value.mean(),
        cover,
    )


def main(folder, names, with_covariates):
    warnings.simplefilter("ignore", gk.GeokrigWarning)
    peers, rows = pd.read_csv(folder / "scores.txt", sep="\t", index_col="set"), []
    print_header("survey", "transform", "RMSE / gstat", "quantile score / gstat", "level", "90% cover")
    for name in names or peers.index:
        survey = pd.read_csv(folder / f"{name}.csv")
        covariates = [column for column in survey if with_covariates and column.startswith("cov_")]
        *layers, chosen = predicted(survey, covariates)
        suffix = "" if with_covariates else "_plain"
        peer = peers.loc[name, [f"gstat_rmse{suffix}", f"gstat_quantile_score{suffix}"]]
        rows.append(np.array(scored(survey, *layers)) / [*peer, 1, 1])
        words = ", ".join(f"{transform} ({count})" for transform, count in chosen.most_common())
        print_row(name, words, *(f"{figure:.2f}" for figure in rows[-1][:3]), f"{rows[-1][3]:.0%}")
    rmse, score, level, cover = np.transpose(rows)
    print(
        f"\nGeometric means: RMSE {np.exp(np.log(rmse).mean()):.3f} (worst {rmse.max():.3f}), quantile score "
        f"{np.exp(np.log(score).mean()):.3f} (worst {score.max():.3f}). Level {level.min():.2f} to "
        f"{level.max():.2f}. Mean cover {cover.mean():.1%}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="the surveys to run; all by default")
    parser.add_argument("--covariates", action="store_true", help="give both programs the cov_* columns")
    options = parser.parse_intermixed_args()
    main(options.folder, options.names, options.covariates)
