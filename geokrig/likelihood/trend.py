"""The trend's coefficients from very many observations."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..kriging.system import Data, System, TrendPrior
from ..model.process import Process
from ..threads import in_threads
from .vecchia import trend_posterior

_DISTINCT = 1e-6  # a singular value of unit rows: well above their round-off


def settled_trend(process: Process, data: Data, few: Array) -> TrendPrior:
    """Exact from a few evenly spread observations, then corrected by them all.

    With W the few's weights, the correction is -(KW)ᵀK⁻¹ residuals. KW less its trend is short-ranged, so
    Vecchia's K⁻¹ serves there, though it is too rough for the trend itself. Fitting KW as further trend
    terms yields that product.
    """
    trend = data.sites.trend
    if not len(trend):
        return TrendPrior(np.empty(0), np.empty((0, 0)), settled=True)
    # A drift that is zero almost everywhere is told apart only where it is not.
    few = np.union1d(few, [trend.argmin(axis=1), trend.argmax(axis=1)])
    first = System.solve(process, data[few])
    weights, sites = first.weights[1:], data.sites[few]
    strips = [slice(start, start + 2000) for start in range(0, len(data), 2000)]
    left = np.hstack(
        list(in_threads(lambda strip: weights @ process.covariance(sites, data.sites[strip]), strips))
    )
    left[:, few] += weights * (data.noise[few] + first.jitter)
    left -= first.trend.basis @ trend
    sizes = np.linalg.norm(left, axis=1)
    useful = sizes > 1e-7 * np.linalg.norm(first.trend.basis @ trend, axis=1)
    # The columns of classes add up to the constant's, so fewer rows may span all that is left.
    mix, strengths, rows = np.linalg.svd(left[useful] / sizes[useful, None], full_matrices=False)
    added = int((strengths > _DISTINCT).sum())
    widened = replace(data.sites, trend=np.vstack([rows[:added], trend]))
    fitted, covariance = trend_posterior(process, widened, data.noise, data.values)
    product = np.linalg.solve(covariance[:added, :added], fitted[:added])
    correction = sizes[useful] * (mix[:, :added] @ (strengths[:added] * product))
    root = np.linalg.cholesky(np.linalg.inv(covariance)[added:, added:]).T
    return TrendPrior(first.trend.coefficients - correction @ first.trend.basis[useful], root, settled=True)
