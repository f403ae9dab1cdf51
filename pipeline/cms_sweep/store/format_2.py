"""What a store of format 2 implies for the variables that it lacks: range's error and bound."""

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.parameters import ANGLE, DELAY, RANGE
from cms_sweep.config.tree import Tree
from cms_sweep.store.variables import DONE, Cells

DERIVED = {"range_error_m", "crb_range_m"}
DERIVED_FROM = {
    *("status", "n_detected", "endfire_wraps", "angle_error_deg", "delay_error_ns"),
    *("crb_angle_deg", "crb_delay_ns"),
    *(f"{kind}_{p.name}" for kind in ("true", "peak", "method_crb") for p in (ANGLE, DELAY, RANGE)),
}
_SAME = 1e-12
"""In degrees or ns."""


def parameters_in(config: Tree, setups: dict[str, Tree]) -> tuple[str, ...]:
    """The optional parameters of the true paths. They have ranges where a system is spherical."""
    wavefronts = [tree.get("system", {}).get("wavefront") for tree in (config, *setups.values())]
    wavefronts += config["sweep"]["over"].get("system.wavefront", [])
    return (RANGE.name,) if "spherical" in wavefronts else ()


def derived_variables(cells: Cells) -> Cells:
    """`DERIVED`, from a block's `DERIVED_FROM`."""
    return {"range_error_m": _range_errors(cells), "crb_range_m": _range_bounds(cells)}


def _range_errors(cells: Cells) -> Array:
    """A target was matched with the peak that has its stored errors. NaN unless just one has."""
    errors: Array = np.full(cells["delay_error_ns"].shape, np.nan)
    ranges, wraps = cells["peak_range_m"], cells["endfire_wraps"][:, None] == 1
    is_detected = np.arange(ranges.shape[-1]) < cells["n_detected"][..., None]
    for target in range(errors.shape[-1]):
        fits = is_detected.copy()
        for parameter in ANGLE, DELAY:
            true = cells[f"true_{parameter.name}"][:, target, None]
            error = parameter.difference(cells[f"peak_{parameter.name}"], true, wraps)
            fits &= np.abs(error - cells[parameter.named("error")][..., target, None]) <= _SAME
        matched = np.where(fits.sum(axis=-1) == 1, np.where(fits, ranges, 0).sum(axis=-1), np.nan)
        errors[..., target] = RANGE.difference(matched, cells["true_range_m"][:, target])
    return errors


def _range_bounds(cells: Cells) -> Array:
    """The bound on all bands is that of any method whose other bounds are those on all bands."""
    uses_all = (cells["status"] == DONE)[..., None]
    for name in "crb_angle_deg", "crb_delay_ns":
        uses_all = uses_all & np.isfinite(cells[name]) & (cells[f"method_{name}"] == cells[name])
    return np.fmin.reduce(np.where(uses_all, cells["method_crb_range_m"], np.nan), axis=0)
