from __future__ import annotations

from typing import TYPE_CHECKING

from ...options import DrawOptions, FitOptions, GridOptions
from ..console import Console
from ..options import RESULT, SCHEDULER, Output, command, option, plot

if TYPE_CHECKING:
    from ...request import Request


@command(
    "simulate",
    *(DrawOptions, GridOptions, "blocks", "at", "support", FitOptions, RESULT, "cog", plot()),
    Output("summary", "Write the realizations' mean, variance, quantiles and exceedance."),
    option("exceed", "Summarize the values and the area above T."),
    option("quantile", "Add the quantile P to the summary."),
    Output("area", "Write the area above each --exceed in each realization.", "The areas", ".csv"),
    SCHEDULER,
    fitting=0.2,
)
def run(console: Console, request: Request) -> None:
    """Draw equally likely maps that agree with the values at POINTS, one band or column each."""
    from ...simulation.run import Simulation, require_count_and_seed
    from ...simulation.summary import Summary
    from ..realizations import Products

    n, seed, support = request["n"], request["seed"], request["support"]
    require_count_and_seed(n, seed)
    files = (request[name] for name in ("output", "plot", "summary", "area", "cog", "unit"))
    products = Products(console, Summary.parse(request["exceed"], request["quantile"]), *files)
    products.check(request, n, support)
    with request.with_workers(cost=4 * (support == "block")):  # only blocks have a share for a worker
        simulation = Simulation(request.field, request.target, n, seed, support)
        products.deliver(request.field, simulation, request["scheduler"])
