"""The library's public objects as release 905cc35 described them in the hash of a user's function.

That hash names the module of each built-in that the function uses, and every field of each settings
object that it holds. Stores keep it, so neither a moved class nor a new field may change it.
"""

import inspect
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import admm_cms

_MODULES = {
    "AdmmSettings": "estimators.cms.problem",
    "Band": "model.capture",
    "Capture": "model.capture",
    "CdlScene": "simulation.scenes.cdl",
    "Channel": "model.channel",
    "DenseMultipath": "simulation.dense",
    "Estimate": "model.estimate",
    "FixedScene": "simulation.scenes.fixed",
    "Grid": "model.grid",
    "InputError": "model.errors",
    "NompSettings": "estimators.nomp.pursuit",
    "PairScene": "simulation.scenes.pair",
    "PathFile": "formats.path_file",
    "Pattern": "simulation.system",
    "Pose": "model.geometry",
    "RandomScene": "simulation.scenes.random",
    "Scoring": "simulation.scenes.scoring",
    "System": "simulation.system",
    "Tolerance": "evaluation.matching",
    "anm": "estimators.anm",
    "bartlett": "estimators.bartlett",
    "capon": "estimators.capon",
    "cms": "estimators.cms",
    "cms_refined": "estimators.cms_refined",
    "cramer_rao_bound": "evaluation.bounds",
    "diagnose": "evaluation.diagnostics",
    "dictionaries": "model.grid",
    "esprit": "estimators.esprit",
    "find_peaks": "estimators.peaks",
    "from_sionna": "formats.sionna",
    "gospa": "evaluation.metrics.set_distance",
    "locate": "model.geometry",
    "music": "estimators.music",
    "nmse": "evaluation.metrics.channel_error",
    "nomp": "estimators.nomp",
    "omp": "estimators.omp",
    "read_capture": "formats.capture_file",
    "read_paths": "formats.path_list",
    "robust": "estimators.robust",
    "sage": "estimators.sage",
    "score": "evaluation.matching",
    "simulate": "simulation.trial",
    "write_capture": "formats.capture_file",
    "write_paths": "formats.path_writer",
    "LinkSet": "simulation.scenes.links",
    "PathList": "simulation.scenes.path_list",
}
"""Where each name was defined."""

_FIELDS = {
    "AdmmSettings": "engine max_iterations alpha mu_epsilon rho mu_rho r_rho eps_abs eps_rel",
    "Band": (
        "y pilots carrier_hz subcarrier_spacing_hz antenna_spacing_m noise_var subcarrier_index"
    ),
    "Capture": "bands n_paths",
    "CdlScene": (
        "dense range_m model delay_spread_ns first_delay_ns array_at heading_deg rays_per_cluster "
        "scoring"
    ),
    "Channel": "angle_deg delay_ns gain range_m beam_squint reception",
    "DenseMultipath": "power_db decay_ns",
    "Estimate": (
        "angle_deg delay_ns strength candidates profile iterations converged range_m "
        "angle_std_deg delay_std_ns range_std_m model beam_squint timing_offset_ns"
    ),
    "FixedScene": "dense range_m legs relative_power_db angle_deg delay_ns xi xi_phase_deg",
    "Grid": "min_delay_ns max_delay_ns delay_step_ns angle_step_deg",
    "NompSettings": "false_alarm max_paths",
    "PairScene": (
        "dense range_m angle_deg delay_ns separation_deg separation_ns relative_power_db"
    ),
    "PathFile": (
        "dense range_m file heading_deg array_at front_only carrier_hz traced_power_dbm join "
        "first_delay_ns shuffle scoring"
    ),
    "Pattern": "gain_dbi beamwidth_deg boresight_deg table_angle_deg table_db",
    "Pose": "x_m y_m heading_deg",
    "RandomScene": (
        "dense range_m legs relative_power_db n_targets min_angle_deg max_angle_deg min_delay_ns "
        "max_delay_ns min_separation_deg min_separation_ns direct_xi scatterer_xi"
    ),
    "Scoring": "rule resolution_cells dynamic_range_db min_snr_db max_delay_ns",
    "System": (
        "carrier_hz subcarrier_spacing_hz n_antennas n_subcarriers antenna_spacing_m "
        "path_loss_exponent qam_order noise_density_dbm_hz noise_figure_db known_noise "
        "known_path_count n_snapshots wavefront beam_squint gain_error_db phase_error_deg "
        "timing_offset_ns rx_pattern tx_pattern bands"
    ),
    "Tolerance": "angle_deg delay_ns",
    "BandPlan": (
        "carrier_hz subcarrier_spacing_hz n_antennas n_subcarriers antenna_spacing_m "
        "path_loss_exponent noise_figure_db"
    ),
    "LinkSet": (
        "dense range_m names link angle_deg delay_ns carrier_hz gain source_range_m scoring notes"
    ),
    "PathList": "dense range_m angle_deg delay_ns carrier_hz gain source_range_m scoring",
}
"""What each object held. A later field counts only where it is not at its default."""

_LEFT_OUT = (
    *("spatial", "spatial_problem", "hashed_range_m", "user"),
    *("user_position_m", "user_heading_deg", "power_dbm"),
)
"""Later fields that the simulator and the readers fill unasked, also for released settings."""


def released_parts(value: Any) -> list[Any] | None:
    """What to hash for a function, class or object that the release had, or else `None`."""
    is_definition = inspect.isfunction(value) or inspect.isclass(value)
    definition = value if is_definition else type(value)
    name = definition.__name__
    if not _is_ours(definition):
        return None
    if is_definition:
        return [f"admm_cms.{_MODULES[name]}" if name in _MODULES else "admm_cms", name]
    if name not in _FIELDS:
        return None
    state = {field: getattr(value, field) for field in _FIELDS[name].split()}
    for field, default in _defaults(definition).items():
        if field not in (*state, *_LEFT_OUT) and repr(getattr(value, field)) != repr(default):
            state[field] = getattr(value, field)
    if isinstance(value, tuple):
        return list(state.values())
    constructor, arguments, _, *rest = value.__reduce_ex__(4)
    return [constructor, arguments, state, *rest]


def _is_ours(definition: Any) -> bool:
    """Whether it is public, or the class of something that a public call returns."""
    if definition.__name__ in admm_cms.__all__:
        return getattr(admm_cms, definition.__name__) is definition
    return definition.__name__ in _FIELDS and definition.__module__.startswith("admm_cms.")


def _defaults(owner: Any) -> dict[str, Any]:
    """Of each argument of a dataclass or named tuple."""
    if not is_dataclass(owner):
        return dict(owner._field_defaults)
    return {
        field.name: field.default if field.default_factory is MISSING else field.default_factory()
        for field in fields(owner)
        if field.init
    }
