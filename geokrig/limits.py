"""The sizes past which geokrig refuses at once, rather than run out of memory later."""

from .machine import available_memory
from .messages import GeokrigError

# Those with no reason beside them are by judgement: a job past them is more likely a mistake.
OBSERVATIONS = 5_000_000
EXACT_OBSERVATIONS = 10_000  # their covariance matrix takes 0.8 GB
CELLS = 2_000_000_000
LEVELS = 4_096
POLYGON_VERTICES = 20_000_000
REALIZATIONS = 65_535  # the most bands that a GeoTIFF holds
GEOPACKAGE_COLUMNS = 1_990  # SQLite allows 2,000, and the format adds some of its own
TABLE_ROWS = 20_000_000
TABLE_BYTES = 2 * 1024**3


def require_at_most(count: float, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise GeokrigError(f"That is {count:,.0f} {what}, and the limit is {limit:,}. {remedy}")


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse an allocation of `size` bytes that this process cannot have."""
    # Asking takes half a millisecond, which would tell on the thousands of small systems of a large job.
    if size > 50e6 and size > (available := available_memory()):
        raise GeokrigError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )
