"""Sizes past which input is refused before anything is allocated for it."""

from admm_cms.model.errors import require

BANDS = 32
ANTENNAS = 4096
SUBCARRIERS = 65_536
SNAPSHOTS = 100_000
SAMPLES = 2**25
GRID_CELLS = 4_000_000
GRID_CELLS_WITH_ELEVATION = 10_000_000
"""Or with departures."""
DICTIONARY_ENTRIES = 2**25
PATHS = 1000
DEFAULT_MAX_PATHS = 64
CAPTURE_FILE_BYTES = 2**30
TEXT_FILE_BYTES = 2**23
ARRAYS_IN_FILE = 10_000
NAME_LENGTH = 1000


def within(what: str, count: float, limit: int) -> None:
    """Refuse a count above its limit."""
    require(count <= limit, f"too many {what}: {count:,.0f}, and the limit is {limit:,}")


def check_array_size(
    n_bands: int, n_antennas: int, n_subcarriers: int, n_snapshots: int = 1
) -> None:
    """Refuse a capture whose largest band, times the number of bands, is too large."""
    within("bands", n_bands, BANDS)
    within("antennas (n_antennas)", n_antennas, ANTENNAS)
    within("subcarriers (n_subcarriers)", n_subcarriers, SUBCARRIERS)
    within("snapshots (n_snapshots)", n_snapshots, SNAPSHOTS)
    samples = n_bands * n_snapshots * n_antennas * n_subcarriers
    within("samples (bands x snapshots x antennas x subcarriers)", samples, SAMPLES)
