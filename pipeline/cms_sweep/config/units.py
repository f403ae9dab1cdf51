"""Frequencies as people write them."""

import math
from typing import Any

_PREFIXES = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "kHz": 1e3}


def is_frequency(key: str) -> bool:
    """Whether a key of the config, or a dimension, is in Hz. It may end in an entry's number."""
    name = key.rstrip("0123456789").rstrip("._")
    return name.endswith("_hz") and not name.endswith("_dbm_hz")


def frequency_text(hz: float) -> str:
    """Such as "10 GHz"."""
    size = abs(hz) if math.isfinite(hz) else 0
    unit = next((unit for unit, scale in _PREFIXES.items() if size >= scale), "Hz")
    return f"{hz / _PREFIXES.get(unit, 1) + 0.0:.10g} {unit}"


def with_unit(key: str, value: Any) -> Any:
    """A setting's value for a message: a frequency as text, and anything else as it is."""
    if not is_frequency(key):
        return value
    if isinstance(value, list):
        return f"[{', '.join(str(with_unit(key, entry)) for entry in value)}]"
    return frequency_text(value) if type(value) in (int, float) else value


def assignment(key: str, value: Any) -> str:
    """Such as "carrier_hz=10 GHz"."""
    return f"{key}={with_unit(key, value)}"
