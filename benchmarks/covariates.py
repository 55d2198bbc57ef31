"""What covariates gain on a folder of surveys, and what five columns of noise beside them cost.

Usage: covariates.py FOLDER [NAME ...], with the folder that surveys.py describes.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row
from surveys import predicted, scored

import geokrig as gk


def with_noise(survey):
    """Normal, uniform and skewed numbers, and two sets of classes, none of which says anything."""
    random, count = np.random.default_rng(0), len(survey)
    return survey.assign(
        cov_normal=random.normal(size=count),
        cov_uniform=random.uniform(size=count),
        cov_skewed=random.lognormal(size=count),
        cov_three=random.choice(list("abc"), count),
        cov_eight=random.choice(list("abcdefgh"), count),
    )


def scores(survey):
    covariates = [column for column in survey if column.startswith("cov_")]
    return np.array(scored(survey, *predicted(survey, covariates)[:2]))


def main(folder, names):
    warnings.simplefilter("ignore", gk.GeokrigWarning)
    peers, rows = pd.read_csv(folder / "scores.txt", sep="\t", index_col="set"), []
    print_header("survey", "RMSE / gstat", "quantile score / gstat", "RMSE, noise", "quantile score, noise")
    for name in names or peers.index:
        survey = pd.read_csv(folder / f"{name}.csv")
        plain, noisy = scores(survey), scores(with_noise(survey))
        peer = peers.loc[name, ["gstat_rmse", "gstat_quantile_score"]].to_numpy(float)
        rows.append([*plain[:2] / peer, *noisy[:2] / plain[:2], plain[3]])
        print_row(name, *(f"{figure:.3f}" for figure in rows[-1][:4]))
    ratios, cover = np.array(rows)[:, :4], np.array(rows)[:, 4]
    print_row("geometric mean", *(f"{figure:.3f}" for figure in np.exp(np.log(ratios).mean(axis=0))))
    print_row("worst", *(f"{figure:.3f}" for figure in ratios.max(axis=0)))
    print(f"\nMean 90% cover {cover.mean():.1%}.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
