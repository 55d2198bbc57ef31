import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from examples import DATA
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import geokrig as gk

MEUSE = pd.read_csv(DATA / "meuse.csv")


@pytest.mark.filterwarnings("ignore::geokrig.GeokrigWarning")
def test_the_estimator_checks_of_scikit_learn():
    # A stated covariance keeps its hundred fits quick.
    regressor = gk.KrigingRegressor(
        transformation="none", covariance="exponential", sill=1, length=1, nugget=0.3
    )
    results = check_estimator(regressor, on_skip=None, on_fail=None)
    assert len(results) > 40
    assert [(each["check_name"], each["exception"]) for each in results if each["status"] == "failed"] == []


def test_it_predicts_as_krige_does_with_columns_found_by_name():
    options = {"covariance": "exponential", "sill": 0.3, "length": 400, "nugget": 0.05}
    features = MEUSE[["elev", "y", "x"]]
    regressor = gk.KrigingRegressor(**options).fit(features[20:], MEUSE["zinc"][20:])
    layers = ["estimate", "conditional_sd"]
    expected = gk.krige(MEUSE[20:], "zinc", at=features[:20], covariate="elev", layers=layers, **options)
    np.testing.assert_allclose(regressor.predict(features[:20], return_std=True), expected[layers].T)


@pytest.mark.filterwarnings("ignore:The likelihood favours")
def test_cross_val_score():
    regressor = gk.KrigingRegressor(
        transformation="log", covariance="exponential", options={"anisotropy": "none"}
    )
    folds = KFold(3, shuffle=True, random_state=0)
    assert cross_val_score(regressor, MEUSE[["x", "y"]].to_numpy(), MEUSE["zinc"], cv=folds).mean() > 0.5


def test_without_scikit_learn_only_the_regressor_is_missed():
    script = "import sys; sys.modules['sklearn'] = None; from geokrig import *"
    script += "; print(krige.__name__); KrigingRegressor()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "krige" and "geokrig[sklearn]" in done.stderr
