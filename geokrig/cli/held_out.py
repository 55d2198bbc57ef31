"""Reading held-out points with the options of the observations, as far as those suit the file."""

from ..io.observations import read_observations
from ..io.points import read_points
from ..io.reading.vectors import frame_table
from ..messages import GeokrigError, collecting
from ..model.observations import Observations
from ..request import Request, named_layer


def read_test(path: str, request: Request) -> Observations:
    """The file's own CRS and geometry outrank `crs`, `x` and `y`, as they do for `at`."""
    observations, options = request.observations, request.given("x", "y", "layer", "encoding", "decimal")
    options |= named_layer(path)
    with collecting(notes=False):
        try:
            points = read_points(crs=observations.crs, **options)
        except GeokrigError:
            if "layer" in named_layer(path) or options.pop("layer", None) is None:
                raise
            points = read_points(crs=observations.crs, **options)  # its one layer has another name
    table = frame_table(points, path)
    has_axes = all(table.lookup(options[axis]) for axis in "xy" if axis in options)
    if not has_axes or not (observations.crs is None or observations.crs == points.crs):
        options = {name: given for name, given in options.items() if name not in ("x", "y")}
    return read_observations(
        value=request.value or observations.name,
        crs=points.crs,
        error_sd=request.error_column,
        **options,
        **request.given("z", "nodata", "below_limit", "qualifier", "detection_limit"),
        where=[each for each in request["where"] or () if table.lookup(each.partition("=")[0])],
    )
