"""The sizes past which geokrig refuses at once, rather than run out of memory later."""

from .messages import GeokrigError

OBSERVATIONS = 5_000_000
EXACT_OBSERVATIONS = 10_000
CELLS = 2_000_000_000
LEVELS = 4_096
POLYGON_VERTICES = 20_000_000
REALIZATIONS = 65_535  # the most bands that a GeoTIFF holds
GEOPACKAGE_COLUMNS = 1_990
TABLE_ROWS = 20_000_000
TABLE_BYTES = 2 * 1024**3


def require_at_most(count: float, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise GeokrigError(f"That is {count:,.0f} {what}, and the limit is {limit:,}. {remedy}")


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse an allocation of `size` bytes that this process cannot have."""
    available = available_memory()
    if size > available:
        raise GeokrigError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )


def available_memory() -> float:
    """Bytes left under the machine's memory, the container's cap and the address-space limit."""
    caps = [_number_in("/proc/meminfo", "MemAvailable:") * 1024, _number_in("/sys/fs/cgroup/memory.max", "")]
    address_space = _number_in("/proc/self/limits", "Max address space")
    if address_space < float("inf"):
        caps.append(address_space - _number_in("/proc/self/status", "VmSize:") * 1024)
    return min(caps)


def _number_in(path: str, label: str) -> float:
    """The number after `label`; infinity where the system does not say."""
    try:
        with open(path, encoding="ascii", errors="replace") as lines:
            return float(next(line for line in lines if line.startswith(label))[len(label) :].split()[0])
    except (OSError, ValueError, StopIteration):
        return float("inf")
