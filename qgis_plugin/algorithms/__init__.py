"""One module for each command."""

from .blocksize import BlockSize
from .fit import Fit
from .krige import Krige, KrigeContours, KrigeMesh, KrigePoints, KrigePolygons
from .many import KrigeMany
from .setup import Setup
from .simulate import Simulate, SimulatePoints, SimulatePolygons
from .update import Update, UpdateFeatures
from .validate import Validate
from .variogram import Variogram

ALGORITHMS = (
    *(Krige, KrigePolygons, KrigePoints, KrigeContours, KrigeMesh, KrigeMany),
    *(Simulate, SimulatePolygons, SimulatePoints, Update, UpdateFeatures),
    *(Fit, Validate, Variogram, BlockSize, Setup),
)
