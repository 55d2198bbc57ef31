"""Parquet and GeoParquet, through pyarrow."""

from pathlib import Path
from typing import Any

from ... import limits
from ...messages import GeokrigError
from .files import require_rows

PARQUET = rb"PAR1[\x00-\x1f]"


def read_parquet(path: Path, most_rows: int | None) -> Any:
    """A GeoDataFrame, or a DataFrame if the file has no geometry."""
    import geopandas
    import pandas

    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise GeokrigError(
            f'{path.name} is a Parquet file, which needs pyarrow. Run pip install "geokrig[parquet]", or '
            "save it as CSV or GeoPackage."
        ) from None
    try:
        with open(path, "rb") as stream:  # pyarrow would take the folder year=2020 for a column
            file = pyarrow.parquet.ParquetFile(stream)
            about, schema = file.metadata, file.schema_arrow
            require_rows(path.name, about.num_rows, most_rows)
            remedy = "Keep only the rows and columns that you need."
            limits.require_memory(24 * about.num_rows * about.num_columns, f"Reading {path.name}", remedy)
            frame = (geopandas if b"geo" in (schema.metadata or {}) else pandas).read_parquet(stream)
            frame = frame.reset_index(drop=None in frame.index.names)
            for column in schema:
                if pyarrow.types.is_nested(column.type) and frame.dtypes.get(column.name) == "object":
                    cells = file.read([column.name])[0].to_pylist()
                    frame[column.name] = [None if cell is None else str(cell) for cell in cells]
                elif pyarrow.types.is_integer(column.type) and frame.dtypes.get(column.name) == "float64":
                    frame[column.name] = pandas.array(file.read([column.name])[0].to_pylist())  # has a NULL
            return frame
    except (GeokrigError, MemoryError):
        raise
    except Exception as error:  # Arrow, GEOS, PROJ and pandas each have errors of their own
        raise GeokrigError(f"{path.name} is a damaged Parquet file ({error}). Save it again.") from None
