"""Realizations of one plain field on one target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..engine.solver import Solver
from ..numerics.nodes import squares
from ..threads import in_threads
from ..transforms.monotone import Monotone
from .conditioning import Conditioning
from .discretisation import Discretisation
from .errors import Exact, Residual, plan_errors
from .matching import MomentMatching

_MOST_VARIANCE_IN_SINGLE = 50  # it overflows at 88, which is then over twelve standard deviations


@dataclass(frozen=True, eq=False)
class Sampler:
    view: Conditioning
    errors: Exact | Residual
    matching: MomentMatching

    @classmethod
    def of(cls, solver: Solver, layout: Discretisation) -> Sampler:
        view = Conditioning.of(solver, layout)
        return cls(view, plan_errors(view), MomentMatching.of(view))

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

    def draw(self, randoms: Sequence[Generator], rows: int) -> Array:
        """(realizations, blocks), one from each generator. There are at most `rows` of them."""
        layout, matching, transform = self.view.layout, self.matching, self.view.process.transform
        errors, values = self.errors.draw(randoms, rows), np.empty((len(randoms), len(layout.tile)))
        lacking, torus = np.sqrt(matching.lacking), self.view.neighbours.noise
        cells = (
            ()
            if torus is None
            else tuple((layout.tile.low - layout.tile.low.min(axis=1)[:, None]).astype(int))
        )
        smoothed, relative = self._smoothed, self._relative
        level, share, gain, slopes = relative or (
            matching.level,
            matching.share,
            matching.gain,
            matching.slope,
        )

        def finish(chosen: range) -> None:
            for row in chosen:
                nodes = gain * errors[row] if relative else level + gain * errors[row]
                for slope, normal in zip(slopes, randoms[row].normal(size=len(slopes)).tolist(), strict=True):
                    nodes += normal * slope
                with np.errstate(all="ignore"):
                    if layout.points:
                        values[row] = transform.shifted(nodes)
                        continue
                    random = randoms[row]
                    noise = (
                        random.standard_normal(len(lacking)) if torus is None else torus.draw(random)[cells]
                    )
                    if relative:
                        masses = layout.sums(np.multiply(np.exp(nodes, out=nodes), share, out=nodes))
                        masses *= np.exp(np.multiply(noise, lacking, out=noise), dtype=np.float32)
                        np.multiply(level, masses, out=values[row])
                    elif smoothed:
                        nodes += (lacking * noise).repeat(layout.counts)
                        values[row] = layout.sums(smoothed(nodes) * share)
                    else:
                        drawn = transform.centre(layout.sums(transform.shifted(nodes) * share), 0.0)
                        values[row] = transform.shifted(drawn + lacking * noise)

        step, every = max(1, 200_000 // len(layout)), range(len(randoms))
        list(in_threads(finish, (every[start : start + step] for start in every[::step])))
        values[:, matching.empty] = np.nan
        if matching.mixing is not None:
            values = (matching.mixing @ np.where(matching.empty, 0, values).T).T + matching.offset
        return transform.unshifted(values)
