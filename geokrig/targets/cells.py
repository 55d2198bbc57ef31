"""Cell averages. Most cells are one piece on a shared lattice; the rest are refined like any block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np

from ..arrays import Array
from ..kriging.farfield import LEAST_IN_SINGLE, Expansion
from ..kriging.leaves import Bundle, Leaf, among, bundles, split
from ..kriging.moments import blank_moments, block_moments
from ..kriging.nodes import Rule
from ..model.frame import Frame
from ..model.process import Process, Sites
from ..numerics.nodes import Nodes
from ..quadrature.blocks import average_blocks, variance_left
from ..quadrature.cell_terms import cell_errors, cell_terms
from ..quadrature.chart import STRAIGHT
from ..quadrature.cusp import parallelogram_mean, unresolved_in_pieces
from ..quadrature.evaluation import runs_wild, steepness_error
from ..quadrature.mesh import ESTIMATE_TOLERANCE, rough_boxes
from ..quadrature.mottle import unskewed
from ..quadrature.overlay import CellTerms
from ..quadrature.parts import step_counts
from ..quadrature.pieces import Pieces, box_corners
from ..quadrature.terms import Terms
from .alternate_cells import AlternateCells, surer_than
from .gauss_nodes import gauss_nodes, on_gauss_nodes
from .needle_cells import NeedleCells
from .small_cells import SmallCells
from .sparing import spared
from .tiles import Tile

_MOST_BEND = 0.1  # a cell that is more of a wedge than this is no parallelogram
_CHEAP_TO_CUT = 4096  # parts, or 20 ms. A small map with a drift then keeps its released digits
_MOST_TERMS_AT_ONCE = 2_000_000  # cells times columns, of which classes make many; 64 MB at the nodes
_CELLS_TO_NARROW_A_PATCH = 20  # for each observation; by judgement, as few lie far from their own patch
_FEW_DOUBTFUL = 0.3  # of small cells; by judgement, more are quicker on the lattice
_CELLS_REFINED_AT_ONCE = 16_384  # by judgement: memory against the overhead of each call


@dataclass(frozen=True, eq=False)
class BoxTile(Tile):
    """Boxes of any size, anywhere."""

    def moments(self, expansion: Expansion, estimator: str) -> Array:
        return self.refined(self.narrow(expansion), estimator)

    def refined(self, expansion: Expansion, estimator: str, leaves: list[Leaf] | None = None) -> Array:
        def whole_mean(process: Process, boxes: Array, scales: Array | None) -> Array:
            sides = self.chart.box_geometry(process.frame, self.low[:, boxes], self.high[:, boxes])[1]
            return parallelogram_mean(process, sides, scales)

        boxes = Pieces.boxes(self.low, self.high)
        return average_blocks(expansion, self.chart, boxes, whole_mean, estimator, leaves=leaves)


@dataclass(frozen=True, eq=False)
class CellTile(BoxTile):
    """Unit boxes whose low corners are whole numbers, in row-major order."""

    def groups(self, most: int) -> list[Array]:
        """Cells that fill their box make rectangles, on whose lattices polynomials are the quickest."""
        if len(self) <= most or (shape := self.box_shape).prod() != len(self) or shape[:-2].prod() > most:
            return super().groups(most)
        pending, found = [np.arange(len(self)).reshape(shape)], []
        while pending:
            if (part := pending.pop()).size <= most:
                found.append(part.ravel())
            else:
                pending += np.array_split(part, 2, axis=int(np.argmax(part.shape[-2:])) - 2)[::-1]
        return found

    def moments(self, expansion: Expansion, estimator: str) -> Array:
        whole, system = expansion, expansion.system

        @cache
        def narrowed() -> Expansion:
            few = whole.of_a_patch and len(self) <= _CELLS_TO_NARROW_A_PATCH * len(whole.near)
            return whole if few else self.narrow(whole)

        def kriged(cells: Array) -> Array:
            return replace(self, low=cells, high=cells + 1).one_by_one(narrowed(), estimator)

        if (found := spared(whole, self, kriged)) is not None:
            return found
        small = SmallCells.of(self, expansion)
        small = small and replace(small, expansion=narrowed())
        if small and small.likely_to_hold() and (found := self._mended(small, estimator)) is not None:
            return found
        if not whole.exact and (alternate := AlternateCells.of(self, system)):
            return self._alternately(alternate, whole, estimator)
        if not small and (needles := NeedleCells.of(self, whole)):
            found = self._mended(replace(needles, expansion=narrowed()), estimator)
        return self.one_by_one(narrowed(), estimator) if found is None else found

    def _mended(self, cells: SmallCells | NeedleCells, estimator: str) -> Array | None:
        """Their moments, with the doubtful ones refined. None if those are many."""
        moments, doubtful, leaves = cells.moments(estimator)
        if doubtful.mean() > _FEW_DOUBTFUL:
            return None
        return self._with_refined(moments, doubtful, cells.expansion, estimator, leaves)

    def _alternately(self, alternate: AlternateCells, whole: Expansion, estimator: str) -> Array:
        box, expansion = cast(CellTile, alternate.box), whole.no_surer_than(alternate.least)
        leaves, transform = list(box.leaves(expansion, 4 * alternate.likely)), whole.system.process.transform

        def roughly(chosen: Array) -> tuple[Array, Array]:
            some, quick = box.take(np.flatnonzero(chosen)), []
            least = np.full(len(some), alternate.surest)
            for local, cells in among(leaves, chosen):
                if single := local.in_single() if transform.closed_form else None:
                    least[cells] = max(alternate.surest, LEAST_IN_SINGLE * whole.system.sill)
                quick.append(Leaf(single or local, cells))
            moments, hard, _ = some.on_lattice(expansion, estimator, quick)
            return moments, hard | surer_than(least, transform, moments)

        def kriged(chosen: Array) -> Array:
            some = box.take(np.flatnonzero(chosen))
            moments = some.one_by_one(expansion, estimator, among(leaves, chosen))
            if len(surer := np.flatnonzero(surer_than(alternate.surest, transform, moments))):
                some = some.take(surer)
                moments[:, surer] = some.one_by_one(some.narrow(whole), estimator)
            return moments

        return alternate.moments(transform, roughly, kriged)

    def one_by_one(self, expansion: Expansion, estimator: str, leaves: list[Leaf] | None = None) -> Array:
        """`leaves` are those that the cells have already, if any."""
        system = expansion.system
        if (
            shares := len(self) * len(system.data.sites.trend) // _MOST_TERMS_AT_ONCE
        ) and system.process.covariates:
            strips = np.array_split(np.arange(len(self)), shares + 2)
            return np.hstack([self.take(strip).moments(expansion, estimator) for strip in strips])
        moments, hard, leaves = self.on_lattice(expansion, estimator, leaves)
        return self._with_refined(moments, hard, expansion, estimator, leaves)

    def on_lattice(
        self, expansion: Expansion, estimator: str, leaves: list[Leaf] | None
    ) -> tuple[Array, Array, list[Leaf]]:
        """The moments with each cell as one piece; the cells for which that will not do; and the leaves."""
        system = expansion.system
        moments = blank_moments(system, len(self))
        terms = Terms(system, self.chart)
        covariates, hard, empty = self._covariates(terms)
        if self._bent(system.process.frame):
            hard |= self.chart.bend(system.process.frame, gauss_nodes(self.low)) > _MOST_BEND
        steep, wild, transform = np.zeros(len(self), bool), False, system.process.transform
        whole = Leaf(expansion, np.flatnonzero(~empty))
        count = np.full(len(self), 2 ** len(self.low))
        leaves = leaves or list(split(whole, self.locator(expansion), self.low, self.high, count))
        simple = [Leaf(local, cells[~hard[cells]]) for local, cells in leaves if not hard[cells].all()]
        for cells, nodes, here in self._nodes(bundles(simple, count), terms, covariates):
            if here and transform.bends:
                nodes, skewed = unskewed(transform, nodes, here.skew[None])
                steep[cells] = cell_errors(terms, here, nodes) + skewed[0] / ESTIMATE_TOLERANCE > 1
            elif transform.bends:
                span = np.ptp(transform.surface(nodes), axis=0) / transform.span(nodes).min(axis=0)
                steep[cells] = steepness_error(span) > 1
            moments[:, cells] = block_moments(system, nodes, estimator)
            wild |= runs_wild(system, nodes)
        hard |= steep & (not wild)
        hard |= rough_boxes(expansion, self.chart, self.low, self.high, variance_left(moments))
        return moments, hard & ~empty, leaves

    def _with_refined(
        self, moments: Array, hard: Array, expansion: Expansion, estimator: str, leaves: list[Leaf]
    ) -> Array:
        batch = (np.cumsum(hard) - 1) // _CELLS_REFINED_AT_ONCE
        for chosen in (hard & (batch == each) for each in range(batch[-1] + 1 if len(self) else 0)):
            cells = np.flatnonzero(chosen)
            moments[:, cells] = self.take(cells).refined(expansion, estimator, among(leaves, chosen))
        return moments

    def _covariates(self, terms: Terms) -> tuple[CellTerms | None, Array, Array]:
        """Their terms, unless each node samples them; the cells to cut; and those with no value."""
        none = np.zeros(len(self), bool)
        if not terms.process.covariates or not len(self):
            return None, none, none.copy()
        few = len(self) <= _CHEAP_TO_CUT / 2 and not terms.process.model.effects and not terms.smooth
        if few or terms.scaled:
            steps = step_counts(terms, self.low, self.high)
            if terms.scaled or steps.sum() <= _CHEAP_TO_CUT:
                return None, (steps > 1) | bool(terms.smooth), none
        found = cell_terms(terms, self.low)
        return found, found.error > ESTIMATE_TOLERANCE, found.empty

    def _bent(self, frame: Frame) -> bool:
        """Whether ground area varies inside the cells. In degrees or Mercator, it does most at an edge."""
        if not len(self) or self.chart.is_affine_in(frame):
            return False
        corners = box_corners(self.box[0], self.box[1] - 1)
        return bool(self.chart.bend(frame, gauss_nodes(corners[..., 0])).max() > STRAIGHT)

    def _nodes(
        self, bundled: Iterator[Bundle], terms: Terms, covariates: CellTerms | None
    ) -> Iterator[tuple[Array, Nodes, CellTerms | None]]:
        """Groups of cells, their kriged Gauss nodes, and their covariates."""
        system, process = terms.system, terms.process
        count, bent = 2 ** len(self.low), self._bent(process.frame)
        congruent = self.chart.is_affine_in(process.frame) and system.data.sites.scale is None
        cusp = None
        for bundle in bundled:
            index = bundle.blocks
            cells = self.low.take(index, axis=1)
            if here := covariates and covariates.take(index):
                position = self.chart.position(process.frame, gauss_nodes(cells))
                sites = terms.sites(position, np.tile(here.terms, (1, count // 4, 1)))
            else:
                sites = self.chart.sites(process, gauss_nodes(cells))
            if cusp is None or not congruent:
                cusp = _cusp(process, sites[:, :1] if congruent else sites)
            kriged = bundle.krige(sites, cells, polynomials=on_gauss_nodes)
            area = self.chart.ground_area(process.frame, gauss_nodes(cells)) if bent else np.ones((count, 1))
            rule = Rule(sites, area / area.sum(axis=0), cusp(1), congruent=congruent, cusp=cusp)
            if here:
                mottle = here.mottle[None] * (not process.transform.closed_form)
                rule = replace(rule, flat_scatter=here.scatter[:1], scatter=here.scatter[1:], mottle=mottle)
            yield index, rule.nodes(system, kriged), here


def _cusp(process: Process, sites: Sites) -> Callable[[int], Array]:
    return cache(lambda n: unresolved_in_pieces(process.of_order(n), sites.position, sites.scale)[None])
