"""The names of format 2, which users' scripts and stores rely on. Never add to these."""

VARIABLES = frozenset({
    "true_angle_deg", "true_delay_ns", "true_range_m", "endfire_wraps",
    "crb_angle_deg", "crb_delay_ns", "floor_angle_deg", "floor_delay_ns",
    "method_crb_angle_deg", "method_crb_delay_ns", "method_crb_range_m",
    "peak_angle_deg", "peak_delay_ns", "peak_range_m", "peak_strength", "peak_floor",
    "peak_angle_std_deg", "peak_delay_std_ns", "peak_range_std_m",
    "angle_error_deg", "delay_error_ns", "position_error_m",
    "n_detected", "n_found", "n_false", "iterations", "converged", "seconds",
    "gospa", "gospa_localisation", "gospa_missed", "gospa_false", "nmse",
    "error", "success", "status", "code",
})  # fmt: skip
"""Every store is written with these, and no metric or dimension of a user's has such a name.

Any other built-in variable gives way to a user's name.
"""

ANSWER_ON_GRID = frozenset({"admm_cms.cms", "admm_cms.bartlett", "admm_cms.omp"})
"""Formats 1 and 2 hold no declarations. These of their methods gave points of the grid."""
