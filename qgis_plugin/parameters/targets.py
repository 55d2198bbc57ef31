"""Where to estimate: a grid, polygons or points."""

from .kinds import Choice, Number, Numbers, Text
from .spatial import Crs, Extent, Features, Raster

EXTENT = Extent(
    "EXTENT",
    "--extent",
    "Extent",
    "The area to map. Empty: the mask's, or the points' with a margin.",
    advanced=False,
)
MASK = Features(
    "MASK",
    "--mask",
    "Mask polygons",
    "Cells whose centres lie outside these polygons are left empty.",
    advanced=False,
    polygons=True,
)

GRID = [
    Text(
        "CELL_SIZE",
        "--cell-size",
        "Cell size, such as 50m or 1km",
        "A bare number is in the layer's units; 30arcsec works too. Empty: about 500 cells across.",
        advanced=False,
    ),
    EXTENT,
    Raster(
        "LIKE",
        "--like",
        "Template raster, in place of cell size and extent",
        "The map gets exactly this raster's cells, and is empty where it has no data.",
        advanced=False,
    ),
    MASK,
]

SUPPORT = Choice(
    "SUPPORT",
    "--support",
    "Result: each cell or polygon holds",
    "The average over an area is known more surely than the value at one spot.",
    choices={"": "Its average (block kriging)", "point": "The value at its centre (point kriging)"},
)

GRID_CRS = Crs(
    "GRID_CRS",
    "--grid-crs",
    "Result: CRS of the map",
    "Empty: the points' own, or a local projection if they are in degrees and the cell size is in metres.",
)

LEVELS = [
    Numbers(
        "Z_EXTENT",
        "--z-extent",
        "3-D: lowest and highest z",
        "Two numbers, such as -30 0. Empty: the range of the points.",
        count=2,
    ),
    Number(
        "CELL_HEIGHT",
        "--cell-height",
        "3-D: cell height",
        "Each level becomes a band of the map. Empty: about ten levels.",
        least=0,
    ),
]

BLOCKS = Features(
    "BLOCKS",
    "--blocks",
    "Polygons to average over",
    "Wards, catchments or parcels, in any CRS. Their attributes are kept.",
    advanced=False,
    required=True,
    polygons=True,
)

AT = Features(
    "AT",
    "--at",
    "Points to estimate at",
    "Sites such as buildings or wells, in any CRS. Their order and attributes are kept.",
    advanced=False,
    required=True,
)
