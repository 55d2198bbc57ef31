"""The exact weights of many observations, by conjugate gradients, where near ones do not screen the rest.

The summary's approximation preconditions them, so that a few rounds are enough.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..kriging.accuracy import ROUGH, Accuracy
from ..kriging.sums import Sums
from ..kriging.system import Data, TrendPrior, fitted_trend
from ..messages import warn
from ..model.covariance import Gaussian
from ..model.process import Process
from ..numerics.spatial import compact_groups, random_subset
from ..threads import in_threads, one_blas_thread
from .summary import Summary, Whitening, settled_trend

# These four are by judgement, against dense kriging. A job's looseness multiplies them.
_TOLERANCE = 2e-5  # of the root mean square of the innovations: what is left unsolved
_OF_LEAST = 8e-4  # the most of that, over a prediction's share of the field's standard deviation
_ONE_ERROR = 1e-4  # of a prediction's standard deviation: what compressing one observation adds to a sum
_ALL_ERRORS = 4e-3  # the same for all of them together, under a covariance so smooth that all err alike
_OF_THE_FIELD = 2e-4  # of its standard deviation, or in a logarithm: the same, for an exact map
_NO_NOISE = 5e-4  # of the sill. Under it, predictions beside an observation are far surer than the rest
_PROBES, _MOST_TRIES = 300, 4  # by judgement
_DEGREES = (8, 5, 3), (10, 7, 4)  # in 2 to 4 dimensions; a high one is wasted on a kink
_LEAST_VARIANCE = 1e-7  # of the sill. Under it the weights are so large that no observation can be compressed
_MOST_ROUNDS = 40  # several times what any layout tried has needed
_MOST_SLACK = 30  # by judgement
_OBSERVATIONS_A_TASK, _MOST_TASKS = 5000, 16  # each task begins with a pass over all the observations


def solve_globally(
    summary: Summary,
    whitened: Callable[[], Iterable[Whitening]],
    prior: TrendPrior | None,
    accuracy: Accuracy,
) -> tuple[TrendPrior, Sums] | None:
    """The trend, and the sums that are the kriged residual and g. None if the covariance is too smooth."""
    process, data, sds = summary.process, summary.data, np.empty(len(summary.data))
    for group in whitened():
        own = len(group.of_observations)
        sds[group.observations[-own:]] = 1 / group.of_observations[:, -own:].diagonal()
    sill = np.mean(process.variance(data.sites.scale))
    if np.quantile(sds, 0.05) ** 2 < _LEAST_VARIANCE * sill:
        return None
    least = np.sqrt(np.quantile(np.maximum(sds**2 - data.noise, 1e-3 * sds**2), 0.05))
    smooth = any(isinstance(part, Gaussian) for part, _ in process.terms)
    looseness = accuracy.looseness
    one_error = _ONE_ERROR * (looseness if data.noise.min() > _NO_NOISE * sill else 1)
    allowance = (_ALL_ERRORS * looseness / np.sqrt(len(data)) if smooth else one_error) * least * sds
    most = _ALL_ERRORS * looseness * least
    if accuracy != ROUGH:
        most = min(most, _OF_THE_FIELD * (1 if process.transform.logarithmic else np.sqrt(sill)))
    times_covariance = _Products(process, data, sds, allowance, _DEGREES[smooth], most)

    def preconditioned(columns: Array) -> Array:
        at_knots, solved = summary.at_knots(columns, whitened()), np.zeros(columns.shape)
        for knots, observations, of_knots, of_observations in whitened():
            white = of_knots @ at_knots[knots] + of_observations @ columns[observations]
            solved[observations] += of_observations.T @ white
        return solved

    # About the summary's trend, so that a relative tolerance is one on the residuals.
    triangle = np.eye(1 + len(summary.trend.mean))
    triangle[1:] = np.c_[summary.trend.root @ summary.trend.mean, summary.trend.root]
    with one_blas_thread():
        columns = data.columns @ np.linalg.inv(triangle)
        tolerance = looseness * min(_TOLERANCE, _OF_LEAST * least / np.sqrt(sill))
        solved = _conjugate_gradients(times_covariance, preconditioned, columns, tolerance)
        if solved is None or not np.isfinite(solved).all():
            warn(
                "The kriging weights of so many observations could not be solved exactly, so the map may be "
                "off by tenths of its standard deviation. Give a larger `nugget`, or another `covariance`."
            )
            return None
        squares = columns.T @ solved
        trend = settled_trend(process, (squares + squares.T) / 2, triangle, prior)
        solved = solved @ triangle
        # g must be in the basis that each patch finds, whose signs need not be those of the root.
        basis = fitted_trend(process, squares[:0], trend).basis
        weights = np.c_[solved[:, 0] - solved[:, 1:] @ trend.mean, solved[:, 1:] @ basis.T]
    return trend, times_covariance.sums(weights)


@dataclass(eq=False)
class _Products:
    """The covariance matrix times each step of the solve. `sds` are those of the innovations.

    Data rougher than the model have large weights, which cancel, and so magnify round-off and compression.
    The first step is nearly the weights, and the `allowance` is cut until its sums are within `most`.
    """

    process: Process
    data: Data
    sds: Array
    allowance: Array
    degrees: tuple[int, ...]
    most: float
    first_sizes: Array | None = None

    @cached_property
    def groups(self) -> list[Array]:
        pairs = -(-len(self.data) // (2 * _OBSERVATIONS_A_TASK))  # so that two cores end together
        return compact_groups(self.data.sites.position, -(-len(self.data) // min(2 * pairs, _MOST_TASKS)))

    def sums(self, columns: Array, slack: float = 1.0) -> Sums:
        return Sums.of(self.process, self.data, columns.T.copy(), slack * self.allowance, self.degrees)

    def __call__(self, columns: Array) -> Array:
        sizes = np.linalg.norm(columns * self.sds[:, None], axis=0) + 1e-300
        if self.first_sizes is None:
            self.first_sizes, product = sizes, self._checked(columns)
        else:  # later steps are ever smaller beside the first, so their sums need ever fewer digits
            slack = np.clip(np.min(self.first_sizes / sizes) / _MOST_SLACK**0.5, 1, _MOST_SLACK)
            product = self._at_observations(self.sums(columns, slack))
        return product + self.data.noise[:, None] * columns

    def _at_observations(self, sums: Sums) -> Array:
        product = np.empty((len(self.data), len(sums.expansion.linear)))
        parts = in_threads(lambda group: sums(self.data.sites[group]), self.groups)
        for group, rows in zip(self.groups, parts, strict=True):
            product[group] = rows.T
        return product

    def _checked(self, columns: Array) -> Array:
        """NaN if no allowance will do, which fails the solve."""
        sites = self.data.sites
        probes = random_subset(sites.position, self.data.values, _PROBES)

        def plainly(group: Array) -> Array:
            return self.process.covariance(sites[probes], sites[group]) @ columns[group]

        runs = np.array_split(np.arange(len(sites)), 2 + len(sites) // _OBSERVATIONS_A_TASK // 2 * 2)
        expected = sum(in_threads(plainly, runs))
        for _ in range(_MOST_TRIES):
            product = self._at_observations(self.sums(columns))
            if (miss := np.abs(product[probes] - expected).max() / self.most) <= 1:
                return product
            self.allowance = self.allowance / (4 * miss)
        return np.full(columns.shape, np.nan)


def _conjugate_gradients(
    product: Callable[[Array], Array],
    preconditioned: Callable[[Array], Array],
    right: Array,
    tolerance: float,
) -> Array | None:
    """Each column's solution, to a relative tolerance in the matrix's own norm. None if it is not found."""
    solution, left, step = np.zeros(right.shape), right.copy(), preconditioned(right)
    energy = np.einsum("nk,nk->k", left, step)
    first = np.minimum(energy, len(right))  # data rougher than the model have more, and must not loosen it
    for _ in range(_MOST_ROUNDS):
        if not (going := np.abs(energy) > tolerance**2 * first).any():
            return solution
        moved = product(step)
        length = np.divide(energy, np.einsum("nk,nk->k", step, moved), np.zeros(len(going)), where=going)
        solution += length * step
        left -= length * moved
        guess, earlier = preconditioned(left), energy
        energy = np.einsum("nk,nk->k", left, guess)
        step = guess + step * np.divide(energy, earlier, np.zeros(len(going)), where=going)
    return None
