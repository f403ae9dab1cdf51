"""The settings that an SNR cancels or redefines.

The SNR is that of the first band, and each trial gets the transmit power that gives it.
"""

from collections.abc import Iterable, Iterator

from cms_sweep.config.tree import Tree, flatten, listed

_CANCELLED = (
    *("noise_figure_db", "noise_density_dbm_hz", "subcarrier_spacing_hz", "path_loss_exponent"),
    *("rx_pattern", "tx_pattern"),
)
_WHOLE_LISTS = ("table_angle_deg", "table_db")


def snr_warnings(configs: Iterable[tuple[Tree, Tree]]) -> dict[str, str]:
    """A warning for each axis of a sweep over SNR that needs one, by its key or by `case`.

    Args:
        configs: The values of the axes, with the resolved config there.
    """
    lines: dict[tuple[str, str], list[Tree]] = {}
    for settings, config in configs:
        for axis in settings:
            others = repr([item for item in settings.items() if item[0] != axis])
            lines.setdefault((axis, others), []).append(dict(_of_first_band(config["system"])))
    moved: dict[str, dict[str, None]] = {}
    for (axis, _), line in lines.items():
        for key in line[0]:
            if any(other.get(key) != line[0][key] for other in line):
                moved.setdefault(axis, {})[f"system.{key}"] = None
    return {axis: _warning(axis, list(keys)) for axis, keys in moved.items()}


def between(axis: str) -> str:
    """The words for an axis, as in "it differs ..."."""
    return "between the cases" if axis == "case" else f"along {axis}"


def _of_first_band(system: Tree) -> Iterator[tuple[str, object]]:
    for key, value in flatten(system).items():
        if key.partition(".")[0] in ("carrier_hz", *_CANCELLED):
            is_whole = key.endswith(_WHOLE_LISTS)
            yield key, value if is_whole else next(iter(listed(value)), None)


def _warning(axis: str, keys: list[str]) -> str:
    if "system.carrier_hz" in keys:
        cause = (
            f"sweep.snr_db refers to the first band, and that is another one {between(axis)}, so "
            "the same SNR means another transmit power"
        )
    else:
        cause = (
            f"sweep.snr_db cancels what {' and '.join(keys)} does to the first band's SNR "
            f"{between(axis)}: the transmit power moves to make up for it"
        )
    return f"{cause}. Use sweep.power_dbm to compare them at equal power"
