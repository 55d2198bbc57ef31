"""From the options of a fit to a Bayesian model: what is given is fixed, and the rest gets a prior."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..fitting.fit import fit
from ..likelihood.sample import Sample
from ..messages import GeokrigError, Progress, collecting, note, share_of, warn
from ..model.covariance import FITTED_FAMILIES, NIL_SILL, lead_of, practical_range
from ..model.model import ModelSpec
from ..model.observations import Observations
from ..model.priors import Moments, Priors, stated_priors
from ..model.process import Process
from ..model.record import FitRecord
from ..numerics.spatial import width_and_height
from .parameters import with_parameters
from .posterior import Posterior

_FIXED_BY = {
    "sill": ("sill", "natural_variance", "sd"),
    "length": ("length", "minor_length"),
    "nugget": ("nugget",),
}
# The means of the default priors, which are exponential distributions.
_SHARES_OF_VARIANCE = {"sill": 1.0, "nugget": 0.25, "error_variance": 0.25}
_RANGE_BY_WIDTH = 0.5


def bayesian_model(
    observations: Observations,
    *,
    prior_mean: Moments | None = None,
    prior_sill: Moments | None = None,
    prior_length: Moments | None = None,
    prior_nugget: Moments | None = None,
    progress: Progress | None = None,
    plain: ModelSpec | None = None,
    **options: Any,
) -> tuple[ModelSpec, Posterior]:
    """`options` are those of `fit`, which chooses the family and the anisotropy.

    `plain` is that fit, if it has been made. The result holds the priors. Its own parameters are their
    posterior means.
    """
    given = Priors(mean=prior_mean, sill=prior_sill, length=prior_length, nugget=prior_nugget)
    stated = stated_priors(given)
    for name, rivals in _FIXED_BY.items():
        for rival in rivals:
            if name in stated and options.get(rival) is not None:
                raise GeokrigError(f"`{rival}` is fixed, so `prior_{name}` cannot go with it. Drop one.")
    held = {name: mean for name, (mean, _) in stated.items() if name != "mean"}
    if held or not plain:
        with collecting():  # its cautions are about single values of the parameters, which are not used
            plain = fit(observations, progress=share_of(progress, 0, 0.3), **options | held)
    shape = _shape(plain, observations, options | held)
    free = list((shape.fit and shape.fit.fitted) or [])
    if options.get("minor_length") is not None and "length" in free:
        note("The minor length is given, so the length stays at its fitted value, and has no prior.")
        free.remove("length")
    priors = replace(given, **_weak_priors(shape, observations, free))
    posterior = Posterior.of(replace(shape, priors=priors), observations, share_of(progress, 0.3, 1))
    means = {name: float(posterior.lattice.weights @ values) for name, values in posterior.values.items()}
    model = posterior.recorded_in(replace(with_parameters(shape, means), priors=priors, fit=shape.fit))
    if progress:
        progress(1.0)
    return model, posterior


def _shape(model: ModelSpec, observations: Observations, options: dict[str, Any]) -> ModelSpec:
    record = model.fit or FitRecord()
    if lead_of(model.covariance).sill or options.get("sill") is not None:
        return model
    # Pure nugget fits best. The posterior will say so, but it needs a covariance whose sill can be small.
    family = FITTED_FAMILIES.get(options.get("covariance", "auto"), FITTED_FAMILIES["exponential"])
    frame = Process.around(model, observations).frame
    shape = {name: options.get(name) for name in ("length", "minor_length", "vertical_length")}
    lengths = {name: frame.length("A length", value) for name, value in shape.items() if value is not None}
    free = ["sill", *(record.fitted or []), *["length"] * ("length" not in lengths)]
    free += ["vertical_length"] * (frame.vertical and "vertical_length" not in lengths)
    lengths = {
        "length": lead_of(model.covariance).length,
        "azimuth": options.get("azimuth") or 0.0,
        **lengths,
    }
    return replace(model, covariance=family(NIL_SILL, **lengths), fit=replace(record, fitted=free))


def _weak_priors(model: ModelSpec, observations: Observations, free: list[str]) -> dict[str, Any]:
    process, lead = Process.around(model, observations), lead_of(model.covariance)
    sample, names = Sample.of(process, observations), [name.replace("_sd", "_variance") for name in free]
    if model.outliers == "downweight":  # a gross outlier must not set the priors' scale
        sample = sample.started(robust=True)
    means = {name: share * sample.variance for name, share in _SHARES_OF_VARIANCE.items() if name in names}
    if means and sample.variance <= (1e-13 * abs(sample.values).max()) ** 2:
        warn("The values do not vary, beyond any trend, so they give no scale for a prior. Check `value`.")
        return {}
    sizes = width_and_height(sample.sites.position, process.frame.vertical)
    for name, size in zip(("length", "vertical_length"), sizes, strict=True):
        if name in names and size:
            means[name] = _RANGE_BY_WIDTH * size / practical_range(lead)
    if "length" in means and lead.minor_length:  # the width is set against the mean of the two lengths
        means["length"] *= (lead.length / lead.minor_length) ** 0.5
    return {name: (mean, mean**2) for name, mean in means.items()}
