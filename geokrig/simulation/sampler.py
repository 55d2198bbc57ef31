"""Realizations of one plain field on one target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..threads import in_threads
from .conditioning import Conditioning
from .errors import Exact, Residual, plan_errors
from .layout import Layout
from .recipe import Recipe

if TYPE_CHECKING:
    from ..field import Field


@dataclass(frozen=True, eq=False)
class Sampler:
    view: Conditioning
    errors: Exact | Residual
    recipe: Recipe

    @classmethod
    def of(cls, field: Field, layout: Layout) -> Sampler:
        view = Conditioning.of(field, layout)
        return cls(view, plan_errors(view), Recipe.of(view))

    @property
    def remarks(self) -> list[str]:
        remarks = [f"Drawing by {self.errors.method}, at {len(self.view.layout):,} nodes."]
        if self.recipe.coarse or self.view.neighbours.damping.min() < 0.9:
            remarks.append(
                "Many blocks have more detail than their nodes resolve. Their means and variances are "
                "still the kriged ones, but their far quantiles are rougher. Smaller blocks mend that."
            )
        return remarks

    def draw(self, randoms: Sequence[Generator], rows: int) -> Array:
        """(realizations, blocks), one from each generator. There are at most `rows` of them."""
        layout, recipe, model = self.view.layout, self.recipe, self.view.process.model
        errors, values = self.errors.draw(randoms, rows), np.empty((len(randoms), len(layout.tile)))
        lacking, torus = np.sqrt(recipe.lacking), self.view.neighbours.noise
        cells = (
            ()
            if torus is None
            else tuple((layout.tile.low - layout.tile.low.min(axis=1)[:, None]).astype(int))
        )

        def finish(chosen: range) -> None:
            for row in chosen:
                nodes = recipe.level + recipe.gain * errors[row]
                for slope, normal in zip(
                    recipe.slope, randoms[row].normal(size=len(recipe.slope)), strict=True
                ):
                    nodes += normal * slope
                if torus is not None:
                    noise = lacking * torus.draw(randoms[row])[cells]
                else:
                    noise = 0.0 if layout.points else lacking * randoms[row].standard_normal(len(lacking))
                if model.transform == "none":
                    values[row] = layout.sums(nodes) + noise
                else:
                    with np.errstate(over="ignore"):
                        values[row] = layout.sums(np.exp(nodes)) * np.exp(noise)

        step, every = max(1, 200_000 // len(layout)), range(len(randoms))
        list(in_threads(finish, (every[start : start + step] for start in every[::step])))
        values[:, recipe.empty] = np.nan
        if recipe.mixing is not None:
            values = (recipe.mixing @ np.where(recipe.empty, 0, values).T).T + recipe.offset
        values -= model.shift
        return values
