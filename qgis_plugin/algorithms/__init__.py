"""One module for each command."""

from .blocksize import BlockSize
from .fit import Fit
from .krige import Krige, KrigePoints, KrigePolygons
from .setup import Setup
from .simulate import Simulate, SimulatePoints, SimulatePolygons
from .update import Update, UpdateFeatures
from .validate import Validate
from .variogram import Variogram

ALGORITHMS = (
    *(Krige, KrigePolygons, KrigePoints, Simulate, SimulatePolygons, SimulatePoints, Update, UpdateFeatures),
    *(Fit, Validate, Variogram, BlockSize, Setup),
)
