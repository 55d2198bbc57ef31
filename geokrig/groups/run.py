"""Reading the groups, making each one's field, and telling of those that fail."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from .._version import __version__
from ..arrays import Array
from ..engine.field import ConditionedField
from ..engine.loop import over_tiles
from ..fitting.pooled import fit_shared, for_group
from ..io.observations import groups_in, open_table
from ..io.reading.headers import measure
from ..io.reading.selection import conditions, typed_labels
from ..messages import (
    GeokrigError,
    Progress,
    collecting,
    counted,
    first_few,
    note,
    share_of,
    spelt,
    warn,
)
from ..model.model import ModelSpec
from ..model.observations import Observations, stacked
from ..request import FORM, INPUT, Points, Request
from ..targets.grid import GridSpec, full_shape, located
from .cells import cells_in_one
from .table import COLUMNS, TEXT_COLUMNS, row_of

_MOST_TOLD = 10  # maps whose notes or warnings fit on a screen or two
# Cells and observations, by judgement: a worker's result then takes a few megabytes to send.
_SMALL_GRID, _FEW_OBSERVATIONS = 512**2, 1_000
_BAYESIAN = ("bayesian", "prior_mean", "prior_sill", "prior_length", "prior_nugget")


@dataclass(eq=False)
class Group:
    """`place` is its index along each dimension. One with a `problem` has no map."""

    labels: tuple[str, ...]
    place: tuple[int, ...]
    value: str | None
    observations: Observations | None = None
    problem: str = ""
    warnings: list[str] = field(default_factory=list)
    row: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return " ".join(self.labels)


class _Made(NamedTuple):
    field: ConditionedField | GeokrigError
    cells: Array | None
    row: dict[str, Any]
    warnings: list[str]


class _Part(Request):
    """One group's request. Its observations are read already, and `fitter` may stand in for the fit."""

    def __init__(self, whole: Request, group: Group, **options: Any) -> None:
        self.observations, self.layers = cast(Observations, group.observations), whole.layers
        super().__init__(whole.points, self.observations.name, whole.options | options)


def _make(parts: Sequence[Request], names: Sequence[str], whole: bool, at: int) -> _Made:
    told = len(parts) <= _MOST_TOLD or not at
    if told:
        note(f"{names[at]}:")
    with collecting(notes=told) as said:
        try:
            solved = copy(parts[at]).field  # so that no request keeps its factor
            cells = cells_in_one(solved, parts[at]) if whole else None
            return _Made(solved, cells, row_of(solved, said), said)
        except GeokrigError as error:
            return _Made(error, None, {}, said)


def _from_shared(shared: ModelSpec, observations: Observations, **_: object) -> ModelSpec:
    return for_group(shared, observations)


class Groups:
    """`dimensions` gives the labels along each: `variable` for several values, and then `by`."""

    def __init__(self, request: Request, values: str | Sequence[str] | None) -> None:
        self.request, by = request, request["by"]
        if isinstance(request.points, Observations):
            raise GeokrigError("Observations hold one map's values. For several maps, give the table itself.")
        if request["shared_covariance"]:
            _require_shareable(request)
        listed: list[Any] = [] if values is None or isinstance(values, str) else list(dict.fromkeys(values))
        if not listed and by is None:
            raise GeokrigError("The list of values is empty. Give `value` at least one column.")
        self.dimensions: dict[str, list[str]] = {"variable": listed} if listed else {}
        read = {
            value: self._read(request.points, value)
            for value in listed or [values if isinstance(values, str) else None]
        }
        labels = list(dict.fromkeys(label for groups in read.values() for label in groups))
        if by is not None:
            self.dimensions[self._dimension] = labels
        self.groups: list[Group] = []
        for (row, value), (column, label) in itertools.product(enumerate(read), enumerate(labels)):
            along = [(str(value), row)] * bool(listed) + [(label, column)] * (by is not None)
            group = Group(tuple(name for name, _ in along), tuple(at for _, at in along), value)
            self.groups.append(group)
            with self._attempt(group, told=not column and row < _MOST_TOLD):
                if label not in read[value]:
                    raise GeokrigError("It has no rows.")
                group.observations = read[value][label]()
        self._require_some()

    def _read(self, points: Points, value: Any) -> Mapping[str, Callable[[], Observations]]:
        request = self.request
        table = open_table(points, value, request["where"], **request.given(*set(FORM) - {"crs"}))  # type: ignore[arg-type]
        if request["by"] is not None:
            self._by = table.find(request["by"], "`by`")
        settings = request.given(*set(INPUT) - {"layer", "encoding", "decimal", "where"})
        by = None if request["by"] is None else self._by
        return groups_in(table, value, by, error_sd=request.error_column, **settings)

    @cached_property
    def _dimension(self) -> str:
        """The column's name, unless a Dataset has another use for that or NetCDF forbids it.

        It is settled once, before it is among the dimensions itself.
        """
        name = self._by.replace("/", "_")
        taken = {"x", "y", "z", "xc", "yc", "spatial_ref", "realization", "mesh_code", "geometry"}
        taken |= {*self.dimensions, *COLUMNS, *self.request.layers.names}
        return f"by_{name}" if name in taken or not name[0].isalnum() else name

    @property
    def coordinates(self) -> dict[str, Array]:
        by = self.request["by"] is not None and self._dimension
        return {
            name: (typed_labels if name == by else np.array)(labels)
            for name, labels in self.dimensions.items()
        }

    @property
    def live(self) -> list[Group]:
        return [group for group in self.groups if not group.problem]

    @cached_property
    def target(self) -> Any:
        """It covers every group's points."""
        part = _Part(self.request, self.live[0])
        part.covered = stacked([group.observations for group in self.live if group.observations is not None])
        target = part.target
        return located(target, part.observations.crs) if isinstance(target, GridSpec) else target

    def each(self, work: Callable[[Group, Request, Array | None], object], progress: Progress | None) -> None:
        """Do the work for each group that can be mapped, and tell of those that cannot.

        The work is given the group's cells if they are kriged already.
        """
        target, start = self.target, 0.15 * bool(self.request["shared_covariance"])
        shared = self._shared(share_of(progress, 0, start)) if start else {}
        live = self.live
        parts = [self._part(group, shared.get(group.value)) for group in live]
        # A small map takes a third of the time in one piece, so many of them are shared out whole.
        whole = len(live) > _MOST_TOLD and isinstance(target, GridSpec) and not self.request["scheduler"]
        whole = whole and math.prod(full_shape(target)) <= _SMALL_GRID and not self.request.given(*_BAYESIAN)
        whole = whole and max(len(part.observations) for part in parts) <= _FEW_OBSERVATIONS

        make = partial(_make, parts, [group.name for group in live], whole)

        def results() -> Generator[_Made, None, None]:
            yield make(0)  # here, where its notes are heard
            rest = range(1, len(live))
            yield from over_tiles(make, rest, len(rest), None) if whole else map(make, rest)

        with closing(results()) as each:
            for done, (group, part, made) in enumerate(zip(live, parts, each, strict=True)):
                group.warnings += made.warnings
                with self._attempt(group, told=len(live) <= _MOST_TOLD):
                    if isinstance(made.field, GeokrigError):
                        raise made.field
                    solved = copy(part)
                    solved.field, group.row = made.field, made.row
                    work(group, solved, made.cells)
                if progress:
                    progress(start + (1 - start) * (done + 1) / len(live))
        self._require_some()
        self._tell()

    def _part(self, group: Group, shared: ModelSpec | None) -> Request:
        """Its `where` names the group, so that a state takes only that group's rows from a later file."""
        where = conditions(self.request["where"] or ())
        if self.request["by"] is not None:
            where = [each for each in where if not each.casefold().startswith(f"{self._by}=".casefold())]
            where.append(f"{self._by}={group.labels[-1]}")
        part = _Part(self.request, group, where=where)
        part.target = self.target
        if shared is not None:
            part.fitter = partial(_from_shared, shared)
        return part

    def _shared(self, progress: Progress | None) -> dict[str | None, ModelSpec]:
        models, values = {}, list(dict.fromkeys(group.value for group in self.live))
        for done, value in enumerate(values):
            members = [group for group in self.live if group.value == value]
            held = [group.observations for group in members if group.observations is not None]
            if len(units := dict.fromkeys(measure(each.unit) for each in held if each.unit)) > 1:
                raise GeokrigError(
                    f"The groups are in several units ({first_few(units)}), so they cannot share a "
                    "covariance. Drop `shared_covariance`, or keep one quantity with `where`."
                )
            part = _Part(self.request, members[0])
            step = share_of(progress, done / len(values), (done + 1) / len(values))
            try:
                models[value] = fit_shared(held, step, **part.fit_options)
            except GeokrigError as error:
                for group in members:
                    group.problem = str(error)
        self._require_some()
        return models

    @contextmanager
    def _attempt(self, group: Group, told: bool) -> Iterator[None]:
        """Keep the group's warnings and its error for later. Its notes pass if it is `told` of."""
        with collecting(notes=told) as said:
            try:
                yield
            except Stop as stop:
                raise stop.error from None
            except GeokrigError as error:
                group.problem = str(error)
        group.warnings = list(dict.fromkeys([*group.warnings, *said]))

    def _require_some(self) -> None:
        if not self.live:
            first = self.groups[0]
            raise GeokrigError(f"No map can be made. For {first.name}: {first.problem}")

    def _tell(self) -> None:
        """Each message once, with the maps that it is about."""
        failures: dict[str, list[str]] = {}
        cautions: dict[str, list[str]] = {}
        for group in self.groups:
            for message in [group.problem] if group.problem else group.warnings:
                (failures if group.problem else cautions).setdefault(message, []).append(group.name)
        for messages, opening, kind in (
            (cautions, "For", "warnings"),
            (failures, "There is no map for", "problem"),
        ):
            for message, names in list(messages.items())[:_MOST_TOLD]:
                count = f" ({len(names):,} in all)" * (len(names) > 5)
                warn(f"{opening} {first_few(names)}{count}: {message}")
            if rest := list(dict.fromkeys(itertools.chain(*list(messages.values())[_MOST_TOLD:]))):
                warn(
                    f"{opening} {counted(len(rest), 'more group')} ({first_few(rest)}), see the column "
                    f"{kind} in the table of models."
                )

    def rows(self) -> list[dict[str, Any]]:
        """The table of models and scores."""
        blank = {name: "" if name in TEXT_COLUMNS else np.nan for name in COLUMNS}
        return [
            dict(zip(self.dimensions, group.labels, strict=True))
            | blank
            | {"observations": len(group.observations or ())}
            | ({} if group.problem else group.row)
            | {"warnings": spelt(" ".join(group.warnings)), "problem": group.problem}
            for group in self.groups
        ]

    def table_coordinates(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """The same table, as a Dataset holds it."""
        rows, shape = self.rows(), [len(labels) for labels in self.dimensions.values()]
        columns = {
            name: np.array([row[name] for row in rows], object if name in TEXT_COLUMNS else None)
            for name in COLUMNS
        }
        return {name: (tuple(self.dimensions), cells.reshape(shape)) for name, cells in columns.items()}

    def attributes(self, support: str, estimator: str) -> dict[str, str]:
        """What is true of every map."""
        held = [group.observations for group in self.live if group.observations is not None]
        units = {measure(each.unit) for each in held}
        names = ", ".join(dict.fromkeys(each.name for each in held))
        about = {
            "source": f"geokrig {__version__}",
            "variable": names,
            "support": support,
            "estimator": estimator,
        }
        return about | ({"unit": held[0].unit} if len(units) == 1 and held[0].unit else {})


class Stop(Exception):
    """Carries an error that is the run's and not one group's, such as a full disk."""

    def __init__(self, error: GeokrigError) -> None:
        self.error = error


def _require_shareable(request: Request) -> None:
    if request["by"] is None:
        raise GeokrigError("`shared_covariance` is shared by the groups of `by`. Add that, or drop it.")
    if others := list(request.given("model", *_BAYESIAN)):
        raise GeokrigError(
            f"`shared_covariance` fits one covariance, so `{others[0]}` cannot go with it. Drop one."
        )
