"""Held-out accuracy of the default fit, beside gstat's automatic variogram fit in the same run.

    python benchmarks/accuracy.py [--more] [FILE:COLUMN ...]

Each FILE is a table of points with positive values; every fourth row, from the first, is held out.
--more adds meuse's other metals and the Jura soils. It needs Rscript with gstat.
"""

import argparse
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geokrig as gk
from geokrig.model.observations import frame_of

HERE = Path(__file__).parent
DATA = HERE.parent / "data"
Z_90 = 1.6448536269514722
EXPORT = """
data(walker, jura, package = "gstat")
loadNamespace("sp")
write.csv(as.data.frame(walker.exh), "walker.csv")
write.csv(jura.pred, "jura_observed.csv")
write.csv(jura.val, "jura_held_out.csv")
"""


@dataclass
class Case:
    """Pairs of tables (x, y, value) to fit and to predict. A `size` above 0 is the side of a square block."""

    name: str
    transform: str
    splits: list[tuple[pd.DataFrame, pd.DataFrame]]
    size: float = 0.0


def table(path: Path, value: str, x: str = "x", y: str = "y") -> pd.DataFrame:
    return pd.read_csv(path)[[x, y, value]].set_axis(["x", "y", "value"], axis=1)


def folds(points: pd.DataFrame, count: int) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    fold = np.arange(len(points)) % count
    return [(points[fold != at], points[fold == at]) for at in range(count)]


def cases(folder: Path, more: bool, files: list[str]) -> Iterator[Case]:
    subprocess.run(["Rscript", "-e", EXPORT], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    rain = table(DATA / "sic97_observed.csv", "rainfall"), table(DATA / "sic97_held_out.csv", "rainfall")
    yield Case("SIC97 rainfall", "none", [rain])
    yield Case("SIC97 rainfall", "log", [rain])
    for metal in ["zinc", *["cadmium", "copper", "lead"] * more]:
        yield Case(f"meuse {metal}", "log", folds(table(DATA / "meuse.csv", metal), 10))
    truth = table(folder / "walker.csv", "V", "X", "Y")
    blocks = truth.groupby([(truth.x - 1) // 10, (truth.y - 1) // 10]).mean().reset_index(drop=True)
    yield Case("Walker Lake blocks", "none", [(table(DATA / "walker_samples.csv", "v"), blocks)], 10.0)
    for metal in ["Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"] * more:
        observed, held_out = (
            table(folder / f"jura_{part}.csv", metal, "Xloc", "Yloc") for part in ("observed", "held_out")
        )
        yield Case(f"Jura {metal}", "log", [(observed, held_out)])
    for file in files:
        path, column = file.rsplit(":", 1)
        read = gk.read_observations(path, column)
        x, y = frame_of(read).position(read.x, read.y)[:2]  # the same plane for both programs
        points = pd.DataFrame({"x": x, "y": y, "value": read.values})
        yield Case(f"{Path(path).parent.name} {column}", "log", folds(points, 4)[:1])


def by_geokrig(case: Case) -> Iterator[np.ndarray]:
    """For each split: the estimate, the median, and the ends of the 90% interval."""
    for train, test in case.splits:
        observations = gk.Observations(train.x, train.y, train.value)
        targets = shapely.points(test.x, test.y)
        if case.size:
            targets = shapely.buffer(targets, case.size / 2, cap_style="square")
        field = gk.fit(observations, transform=case.transform).condition(observations)
        found = field.predict(
            gpd.GeoDataFrame(geometry=targets), layers=["estimate"], quantile=[0.5, 0.05, 0.95]
        )
        yield found[["estimate", "quantile_0.5", "quantile_0.05", "quantile_0.95"]].to_numpy().T


def by_gstat(case: Case, folder: Path) -> Iterator[np.ndarray]:
    """As `by_geokrig`. gstat kriges the logarithms, and exp(mean + variance / 2) brings them back."""
    logged = case.transform == "log"
    for at, (train, test) in enumerate(case.splits):
        train.assign(value=np.log(train.value) if logged else train.value).to_csv(folder / f"{at}.train.csv")
        test[["x", "y"]].assign(size=case.size).to_csv(folder / f"{at}.test.csv")
    subprocess.run(["Rscript", HERE / "accuracy.R", folder], check=True)
    for at in range(len(case.splits)):
        mean, variance = pd.read_csv(folder / f"{at}.gstat.csv").to_numpy().T
        margin = Z_90 * np.sqrt(np.maximum(variance, 0))
        found = np.array([mean + logged * variance / 2, mean, mean - margin, mean + margin])
        yield np.exp(found) if logged else found


def scores(case: Case, predictions: Iterator[np.ndarray]) -> list[float]:
    """RMSE in the data's units, RMSE of the logarithms (of the values above 0), and coverage."""
    estimate, median, low, high = np.hstack(list(predictions))
    truth = np.concatenate([test.value for _, test in case.splits])
    log_errors = np.log(median[truth > 0] / truth[truth > 0]) if case.transform == "log" else np.array(np.nan)
    covered = (low <= truth) & (truth <= high)
    return [np.sqrt(np.mean((estimate - truth) ** 2)), np.sqrt(np.mean(log_errors**2)), covered.mean()]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", metavar="FILE:COLUMN")
    parser.add_argument("--more", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gk.GeokrigWarning)
    print("| data | transform | RMSE | gstat | log RMSE | gstat | 90% cover | gstat |")
    print("|---|---|" + "--:|" * 6)
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        for case in cases(Path(scratch), options.more, options.files):
            theirs = by_gstat(case, Path(tempfile.mkdtemp(dir=scratch)))
            results.append(np.transpose([scores(case, by_geokrig(case)), scores(case, theirs)]))
            errors = [
                "" if np.isnan(error) else f"{error:#.3g}".rstrip(".") for error in results[-1][:2].ravel()
            ]
            cells = [case.name, case.transform, *errors, *(f"{share:.0%}" for share in results[-1][2])]
            print(f"| {' | '.join(cells)} |", flush=True)
    errors, log_errors, coverage = np.transpose(results, (1, 2, 0))
    ratios = [np.exp(np.nanmean(np.log(ours / theirs))) for ours, theirs in (errors, log_errors)]
    print(f"\nGeometric mean of the ratio to gstat: RMSE {ratios[0]:.3f}, log RMSE {ratios[1]:.3f}.")
    print(f"Mean cover: {coverage[0].mean():.1%}, and gstat {coverage[1].mean():.1%}.")


if __name__ == "__main__":
    main()
