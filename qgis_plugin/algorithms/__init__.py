"""One module for each command."""

from .blocksize import BlockSize
from .fit import Fit
from .krige import Krige, KrigePoints, KrigePolygons
from .many import KrigeMany
from .setup import Setup
from .simulate import Simulate, SimulatePoints, SimulatePolygons
from .update import Update, UpdateFeatures
from .validate import Validate
from .variogram import Variogram

ALGORITHMS = (
    *(Krige, KrigePolygons, KrigePoints, Simulate, SimulatePolygons, SimulatePoints, Update, UpdateFeatures),
    *(KrigeMany, Fit, Validate, Variogram, BlockSize, Setup),
)
