"""The conversion table of docs/conventions.md, against the programs themselves."""

import io
import subprocess
from dataclasses import replace

import gstools
import numpy as np
import pytest
import shapely
from examples import FAMILIES, places_of, synthetic
from pykrige.ok import OrdinaryKriging
from pykrige.ok3d import OrdinaryKriging3D

import geokrig as gk
from geokrig.quadrature.mesh import ESTIMATE_TOLERANCE, VARIANCE_TOLERANCE

SILL, NUGGET, ERROR_SD = 0.6, 0.08, 0.3
LENGTH, MINOR, VERTICAL, AZIMUTH = 35.0, 14.0, 21.0, 25.0
SHAPE = {"minor_length": MINOR, "azimuth": AZIMUTH}
NU = {"matern32": 1.5, "matern52": 2.5, "matern": 0.8}
EVERY_FAMILY = [*FAMILIES, "matern"]
OBSERVATIONS = {dimensions: synthetic(40, dimensions=dimensions) for dimensions in (2, 3)}


def targets(dimensions):
    """The last is on an observation, where a nugget and a measurement error part ways."""
    between = np.random.default_rng(1).uniform(0, 100, (12, dimensions))
    return np.vstack([between, places_of(OBSERVATIONS[dimensions])[-1]])


def logs(dimensions):
    return np.log(OBSERVATIONS[dimensions].values)


def model(family, dimensions=2, nugget=NUGGET, **options):
    shape = SHAPE | ({"vertical_length": VERTICAL} if dimensions == 3 else {})
    if family == "matern":
        return gk.Model(gk.Matern(SILL, LENGTH, NU[family], **shape), nugget, **options)
    return gk.Model(FAMILIES[family](SILL, LENGTH, **shape), nugget, **options)


def assert_agrees(theirs, family, dimensions=2, **options):
    """`theirs` is the kriged logarithm and its variance."""
    field = model(family, dimensions, **options).condition(OBSERVATIONS[dimensions])
    ours = field.predict(targets(dimensions), layers="log_mean,log_sd")
    np.testing.assert_allclose(theirs, [ours.log_mean, ours.log_sd**2], rtol=0, atol=1e-8)


def gstat_model(family, dimensions=2, noise=f"nugget = {NUGGET}"):
    name = {"exponential": "Exp", "gaussian": "Gau", "spherical": "Sph"}.get(family, "Mat")
    anis = (AZIMUTH, MINOR / LENGTH)
    if dimensions == 3:
        anis = (AZIMUTH, 0, 0, MINOR / LENGTH, VERTICAL / LENGTH)
    return f"vgm({SILL}, '{name}', {LENGTH}, kappa = {NU.get(family, 0.5)}, anis = c{anis}, {noise})"


@pytest.fixture(scope="module")
def gstat(tmp_path_factory):
    """Every case from one run of R, which is slow to start."""
    folder = tmp_path_factory.mktemp("gstat")
    cases = {(family, n): (n, gstat_model(family, n)) for family in EVERY_FAMILY for n in (2, 3)}
    cases["error"] = 2, gstat_model("exponential", noise=f"nugget = {NUGGET}, Err = {ERROR_SD**2}")
    cases["block"] = 2, gstat_model("gaussian") + ", block = c(4, 4)"
    script = ["suppressMessages(library(gstat))"]
    for n, observations in OBSERVATIONS.items():
        np.savetxt(folder / f"points{n}", np.column_stack([places_of(observations), logs(n)]))
        np.savetxt(folder / f"targets{n}", targets(n))
    for n, arguments in cases.values():
        axes = " + ".join(f"V{axis + 1}" for axis in range(n))
        tables = f"read.table('points{n}'), read.table('targets{n}')"
        script.append(f"k <- krige(V{n + 1} ~ 1, ~ {axes}, {tables}, {arguments}, debug.level = 0)")
        script.append("cat(sprintf('%.17g', c(k$var1.pred, k$var1.var)), '\\n')")
    (folder / "cases.R").write_text("\n".join(script))
    done = subprocess.run(["Rscript", "cases.R"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(zip(cases, np.loadtxt(io.StringIO(done.stdout)).reshape(len(cases), 2, -1), strict=True))


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("family", EVERY_FAMILY)
@pytest.mark.needs("Rscript")
def test_gstat(gstat, family, dimensions):
    assert_agrees(gstat[family, dimensions], family, dimensions)


@pytest.mark.needs("Rscript")
def test_gstat_measurement_error(gstat):
    assert_agrees(gstat["error"], "exponential", error_sd=ERROR_SD)


@pytest.mark.needs("Rscript")
def test_gstat_blocks_are_the_untransformed_blocks_of_logarithms(gstat):
    field = model("gaussian", transform="none").condition(replace(OBSERVATIONS[2], values=logs(2)))
    ours = field.predict(shapely.box(*(targets(2) - 2).T, *(targets(2) + 2).T))
    # Points are solved exactly, but blocks are integrated only to the quadrature's own tolerances.
    np.testing.assert_allclose(gstat["block"][0], ours.estimate, rtol=0, atol=ESTIMATE_TOLERANCE)
    np.testing.assert_allclose(gstat["block"][1], ours.error_variance, rtol=VARIANCE_TOLERANCE)


def gstools_kriging(family, dimensions=2, nugget=NUGGET, **options):
    kind = getattr(gstools, "Matern" if family in NU else family.title())
    factor = np.sqrt(NU[family]) if family in NU else np.sqrt(np.pi) / 2 if family == "gaussian" else 1
    covariance = kind(
        dim=dimensions,
        var=SILL,
        len_scale=factor * LENGTH,
        nugget=nugget,
        anis=[MINOR / LENGTH, VERTICAL / LENGTH][: dimensions - 1],
        angles=np.radians(90 - AZIMUTH),
        **({"nu": NU[family]} if family in NU else {}),
    )
    places = places_of(OBSERVATIONS[dimensions]).T
    return gstools.krige.Ordinary(covariance, places, logs(dimensions), **options)(targets(dimensions).T)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_gstools(family, dimensions):
    assert_agrees(gstools_kriging(family, dimensions, exact=True), family, dimensions)


def test_gstools_measurement_error():
    theirs = gstools_kriging("exponential", nugget=0, cond_err=ERROR_SD**2)
    assert_agrees(theirs, "exponential", nugget=0, error_sd=ERROR_SD)


def test_gstools_by_default_smooths_the_nugget_but_keeps_it_in_the_variance():
    estimate, variance = gstools_kriging("exponential")
    assert_agrees([estimate, variance - NUGGET], "exponential", nugget=0, error_sd=np.sqrt(NUGGET))


def pykrige_kriging(family, dimensions=2, sill="psill", **options):
    reach = LENGTH * {"exponential": 3, "gaussian": 7 / 4, "spherical": 1}[family]
    parameters = {
        "psill": {"psill": SILL, "range": reach, "nugget": NUGGET},
        "sill": {"sill": SILL + NUGGET, "range": reach, "nugget": NUGGET},
        "list": [SILL + NUGGET, reach, NUGGET],
    }[sill]
    if dimensions == 2:
        options |= {"anisotropy_scaling": LENGTH / MINOR, "anisotropy_angle": 90 - AZIMUTH}
    else:
        options |= {"anisotropy_scaling_y": LENGTH / MINOR, "anisotropy_scaling_z": LENGTH / VERTICAL}
        options |= {"anisotropy_angle_z": 90 - AZIMUTH}
    kind = OrdinaryKriging if dimensions == 2 else OrdinaryKriging3D
    kriging = kind(*places_of(OBSERVATIONS[dimensions]).T, logs(dimensions), family, parameters, **options)
    return kriging.execute("points", *targets(dimensions).T)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("family", ["exponential", "gaussian", "spherical"])
def test_pykrige(family, dimensions):
    assert_agrees(pykrige_kriging(family, dimensions), family, dimensions)


@pytest.mark.parametrize("sill", ["sill", "list"])
def test_pykrige_total_sill(sill):
    assert_agrees(pykrige_kriging("exponential", sill=sill), "exponential")


def test_pykrige_without_exact_values_keeps_the_nugget_in_the_variance():
    estimate, variance = pykrige_kriging("exponential", exact_values=False)
    assert_agrees([estimate, variance - NUGGET], "exponential", nugget=0, error_sd=np.sqrt(NUGGET))


@pytest.mark.needs("Rscript")
def test_a_back_transformed_logarithm_is_the_median_at_a_point(gstat):
    logarithm, variance = gstat["exponential", 2]
    ours = model("exponential").condition(OBSERVATIONS[2])
    ours = ours.predict(targets(2), layers="median,conditional_mean")
    np.testing.assert_allclose(np.exp(logarithm), ours["median"], rtol=1e-8)
    np.testing.assert_allclose(np.exp(logarithm + variance / 2), ours.conditional_mean, rtol=1e-8)
