"""Realizations of one plain field on one target."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..caching import cached_property
from ..engine.solver import Solver
from ..engine.workers import aside
from ..numerics.nodes import squares
from ..threads import in_threads
from ..transforms.monotone import Monotone
from .conditioning import Conditioning
from .discretisation import Discretisation
from .errors import Exact, Residual, plan_errors
from .matching import MomentMatching

_NODES_A_TASK = 500_000  # by judgement: of all its realizations, enough to outweigh its set-up
_NODES_WORTH_A_WORKER = 500_000  # about a second of matching
_MOST_VARIANCE_IN_SINGLE = 50  # it overflows at 88, which is then over twelve standard deviations


@dataclass(frozen=True, eq=False)
class Sampler:
    view: Conditioning
    errors: Exact | Residual
    matched: Callable[[], MomentMatching]

    @classmethod
    def of(cls, solver: Solver, layout: Discretisation, stack: ExitStack | None = None) -> Sampler:
        """With a `stack` to end it, a worker may match the moments while the first errors are drawn."""
        view = Conditioning.of(solver, layout)
        if stack is None or layout.points or len(layout) < _NODES_WORTH_A_WORKER:
            errors, matching = plan_errors(view), MomentMatching.of(view)
            return cls(view, errors, lambda: matching)
        solver.for_tile(layout.tile)  # so that both processes have one inverse
        matched = stack.enter_context(aside(partial(MomentMatching.of, view)))
        return cls(view, plan_errors(view), matched)

    @cached_property
    def matching(self) -> MomentMatching:
        return self.matched()

    @property
    def remarks(self) -> list[str]:
        remarks = [f"Drawing by {self.errors.method}, at {len(self.view.layout):,} nodes."]
        if self.matching.coarse or self.view.neighbours.damping.min() < 0.9:
            remarks.append(
                "Many blocks have more detail than their nodes resolve. Their means and variances are "
                "still the kriged ones, but their far quantiles are rougher. Smaller blocks mend that."
            )
        return remarks

    @cached_property
    def _smoothed(self) -> Callable[[Array], Array] | None:
        """From the nodes' Z to their values, where there is no closed form."""
        process, matching, layout = self.view.process, self.matching, self.view.layout
        if not isinstance(process.transform, Monotone) or layout.points or matching.empty.all():
            return None
        used = ~matching.empty.repeat(layout.counts)
        prior = np.nanmax(process.variance(self.view.sites.scale)) + process.model.nugget
        sd = np.sqrt(prior + squares(matching.slope)[used] + matching.lacking.max())
        return process.transform.series.tabulated(matching.level[used], sd, np.nan_to_num(matching.smoothing))

    @cached_property
    def _relative(self) -> tuple[Array, Array, Array, Array] | None:
        """For lognormal blocks: each one's mean level; and in single precision the shares, gains and slopes.

        None if the nodes' departures from their levels could overflow in that.
        """
        layout, matching, process = self.view.layout, self.matching, self.view.process
        if layout.points or not (process.transform.closed_form and process.transform.logarithmic):
            return None
        widest = np.max(process.variance(self.view.sites.scale)) + np.fmax.reduce(squares(matching.slope))
        if not (isinstance(self.errors, Residual) and widest < _MOST_VARIANCE_IN_SINGLE):
            return None
        with np.errstate(all="ignore"):
            masses = np.exp(matching.level) * matching.share
            level = layout.sums(masses)
            share = (masses / level.repeat(layout.counts)).astype(np.float32)
            return level, share, matching.gain.astype(np.float32), matching.slope.astype(np.float32)

    @cached_property
    def _noise(self) -> Callable[[Generator], Array]:
        """What each block lacks. It ends a stream, so where none lacks any it need not be drawn."""
        sds, torus = np.sqrt(self.matching.lacking), self.view.neighbours.noise
        if not sds.any():
            return lambda _: np.zeros(())
        if torus is None:
            return lambda random: sds * random.standard_normal(len(sds))
        low = self.view.layout.tile.low
        cells = tuple((low - low.min(axis=1)[:, None]).astype(int))
        return lambda random: sds * torus.draw(random)[cells]

    def draw(self, randoms: Sequence[Generator], rows: int) -> Iterator[Array]:
        """(realizations, blocks), a few at a time, one from each generator. There are at most `rows`."""
        errors = self.errors.draw(randoms, rows)
        matching, layout, values_of = self.matching, self.view.layout, self._finisher()
        empty, step = np.flatnonzero(matching.empty), max(1, _NODES_A_TASK // len(layout))

        def finish(start: int) -> Array:
            with np.errstate(all="ignore"):
                values = np.array(list(map(values_of, randoms[start : start + step], errors[start:])), float)
            values[:, empty] = np.nan
            if matching.mixing is not None:
                values = (matching.mixing @ np.where(matching.empty, 0, values).T).T + matching.offset
            return self.view.process.transform.unshifted(values)

        return in_threads(finish, range(0, len(randoms), step))

    def _finisher(self) -> Callable[[Generator, Array], Array]:
        """From a realization's stream and errors, which are overwritten, to its blocks' values."""
        layout, matching, transform = self.view.layout, self.matching, self.view.process.transform
        smoothed, relative, noise_of = self._smoothed, self._relative, self._noise
        level, share, gain, slopes = relative or (
            matching.level,
            matching.share,
            matching.gain,
            matching.slope,
        )

        def values_of(random: Generator, errors: Array) -> Array:
            nodes = np.multiply(gain, errors, out=errors) if relative else level + gain * errors
            for slope, normal in zip(slopes, random.normal(size=len(slopes)).tolist(), strict=True):
                nodes += normal * slope
            if layout.points:
                return transform.shifted(nodes)
            noise = noise_of(random)
            if relative:
                masses = layout.sums(np.multiply(np.exp(nodes, out=nodes), share, out=nodes))
                masses *= np.exp(noise, dtype=np.float32)
                return level * masses
            if smoothed:
                nodes += noise.repeat(layout.counts) if noise.ndim else 0
                return layout.sums(smoothed(nodes) * share)
            drawn = transform.centre(layout.sums(transform.shifted(nodes) * share), 0.0)
            return transform.shifted(drawn + noise)

        return values_of
