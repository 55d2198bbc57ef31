"""Drawing realizations straight into their file, and the summary, areas and plot that go with them."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..engine.field import ConditionedField
from ..io.atomic import destination
from ..io.realizations import STREAMED, realization_writer
from ..io.results import require_result_format, require_space, suffix_of, write_csv, write_result
from ..messages import GeokrigError, counted, note, warn
from ..request import Request
from ..simulation.area import cell_sizes, polygon_sizes
from ..simulation.blocks import GridBlocks, require_room
from ..simulation.run import Simulation
from ..simulation.spool import Spool, require_disk
from ..simulation.summary import Summary
from ..targets.grid import GridSpec
from .console import Console
from .delivery import NO_RANGE, closing, require_geotiff_for, widened

_PLOTTED = 3  # realizations, which fill one row of the plot


@dataclass(frozen=True)
class Products:
    console: Console
    summary: Summary
    output: str
    plot: str | None
    summary_file: str | None
    area_file: str | None
    cog: bool | None
    unit: str | None

    def check(self, request: Request, n: int, support: str) -> None:
        """Refuse now what would fail after the fit and the drawing."""
        for path in filter(None, (self.output, self.summary_file)):
            require_result_format(path, request.gridded)
        require_geotiff_for(bool(self.cog), self.output)
        if self.area_file:
            if not self.summary.exceed:
                raise GeokrigError("`area` needs a threshold. Add `exceed`.")
            if request.given("at"):
                raise GeokrigError("Points have no area. Drop `area`, or simulate on a grid or `blocks`.")
        unused = self.summary.quantile or (self.summary.exceed and request.given("at"))
        if unused and not (self.summary_file or self.plot):
            warn("Quantiles and exceedance are layers of the summary. Add `summary` to get them.")
        if isinstance(request.target, GridSpec):
            require_room(request.target, support)
        require_space(self.output, request.target, n, streamed=True)
        if self.summary_file:
            require_space(self.summary_file, request.target, len(self.summary.names))

    def deliver(self, field: ConditionedField, simulation: Simulation, scheduler: str | None) -> None:
        subject, n, count = simulation.subject, simulation.n, len(simulation.subject.tile)
        summarized = bool(self.summary_file or self.plot)
        sizes, unit = self._sizes(simulation)
        areas, shown = np.zeros((n, len(self.summary.exceed))), np.empty((min(n, _PLOTTED), count))
        precision = np.dtype(np.float32 if suffix_of(self.output) in STREAMED else float)
        folder = str(destination(self.output).parent)
        require_disk(folder, n * count * precision.itemsize * (1 + summarized))
        extremes = NO_RANGE
        with ExitStack() as stack:
            spool = stack.enter_context(Spool(n, count, precision, folder)) if summarized else None
            batches = simulation.run(self.console.stage("Simulating", 0.2, 0.92), scheduler)
            for drawn, values in self._written(simulation, batches, stack):
                if spool:
                    spool.put(drawn, values)
                if sizes is not None:
                    areas[drawn] = self.summary.areas(values, sizes)
                shown[drawn[drawn < _PLOTTED]] = values[drawn < _PLOTTED]
                extremes = widened(extremes, values)
            layers = self.summary.in_strips(n, count, spool.of_blocks) if spool else np.empty((0, count))
        note(f"Wrote {self.output}: {counted(n, 'realization')}, from the seed {simulation.seed}.")
        names, attributes = self.summary.names, {**simulation.attributes, "realizations": str(n)}
        if self.summary_file:
            write_result(
                subject.result(names, layers, attributes), self.summary_file, bool(self.cog), self.unit
            )
            note(f"Wrote {self.summary_file}: {', '.join(names)}.")
        if self.plot:
            from ..report.maps import map_figure, save_figure

            drawn_names = [*simulation.names[: len(shown)], *names]
            picture = subject.result(drawn_names, np.vstack([shown, layers]), attributes)
            save_figure(map_figure(picture, drawn_names, field.observations), self.plot)
        above = {} if sizes is None else dict(zip(self.summary.exceed, areas.T, strict=True))
        if self.area_file:
            self._write_areas(self.area_file, above, unit)
        whole = 0.0 if sizes is None else float(sizes[np.isfinite(shown[0])].sum())
        result = {
            "output": self.output,
            "realizations": n,
            "seed": simulation.seed,
            "range": extremes,
            "summary": self.summary_file,
            "summary_layers": list(names) if self.summary_file else [],
            "area": {t: {"unit": unit, "whole": whole, "above": area.tolist()} for t, area in above.items()},
            "observations": len(field.observations),
            **closing(self.console, field.model),
        }
        words = [_in_words(threshold, area, whole, unit) for threshold, area in above.items()]
        for sentence in words if self.console.as_json else ():
            note(sentence)
        self.console.result(result, "\n".join(words))

    def _sizes(self, simulation: Simulation) -> tuple[Array | None, str]:
        subject = simulation.subject
        if not self.summary.exceed:
            return None, ""
        if isinstance(subject, GridBlocks):
            sizes, unit = cell_sizes(subject.grid)
            return np.broadcast_to(sizes, subject.wanted.shape)[subject.wanted], unit
        measured = polygon_sizes(subject.features.table)
        if measured is None and self.area_file:
            raise GeokrigError("Points have no area. Drop `area`, or simulate on a grid or polygons.")
        return (measured[0][subject.features.rows], measured[1]) if measured else (None, "")

    def _written(
        self, simulation: Simulation, batches: Iterator[tuple[Array, Array]], stack: ExitStack
    ) -> Iterator[tuple[Array, Array]]:
        """The batches, each once it is in the output. A table is gathered, and written after the last."""
        subject, names = simulation.subject, simulation.names
        if isinstance(subject, GridBlocks) and suffix_of(self.output) in STREAMED:
            writer = realization_writer(
                self.output, subject.grid, names, simulation.attributes, bool(self.cog)
            )
            write = stack.enter_context(writer)
            for drawn, values in batches:
                for number, row in zip(drawn, values, strict=True):
                    write(int(number), subject.spread(row[None])[0])
                yield drawn, values
            return
        gathered = np.empty((simulation.n, len(subject.tile)))
        for drawn, values in batches:
            gathered[drawn] = values
            yield drawn, values
        write_result(subject.result(names, gathered, simulation.attributes), self.output, unit=self.unit)

    def _write_areas(self, path: str, above: dict[str, Array], unit: str) -> None:
        import pandas as pd

        table = pd.DataFrame({f"area_above_{threshold}": area for threshold, area in above.items()})
        table = table.map(lambda area: float(f"{area:.12g}"))
        table.insert(0, "realization", table.index + 1)
        write_csv(table.assign(unit=unit.replace("²", "2").replace("×", "x")), path)


def _in_words(threshold: str, areas: Array, whole: float, unit: str) -> str:
    def size(area: float) -> str:
        return f"{float(f'{area:.3g}'):,.12g}"

    low, middle, high = np.quantile(areas, [0.05, 0.5, 0.95], method="median_unbiased")
    return (
        f"{'Volume' if '×' in unit else 'Area'} above {threshold}: {size(areas.mean())} {unit} on average, "
        f"{areas.mean() / (whole or 1):.1%} of the whole {size(whole)}. The median is {size(middle)}, and "
        f"nine realizations in ten lie between {size(low)} and {size(high)}."
    )
