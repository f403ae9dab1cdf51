"""The library's public objects as release 905cc35 described them in the hash of a user's function.

That hash names the module of each built-in that the function uses, and every field of each settings
object that it holds. Stores keep it, so neither a moved class nor a new field may change it.
"""

import inspect
from dataclasses import MISSING, Field, fields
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
}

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
        "timing_offset_ns rx_pattern tx_pattern"
    ),
    "Tolerance": "angle_deg delay_ns",
}


def released_parts(value: Any) -> list[Any] | None:
    """What to hash for a public function, class or object of the library, or else `None`."""
    if inspect.isfunction(value) or inspect.isclass(value):
        if not _is_public(value):
            return None
        module = _MODULES.get(value.__name__)
        return [f"admm_cms.{module}" if module else "admm_cms", value.__name__]
    if not (_is_public(type(value)) and type(value).__name__ in _FIELDS):
        return None
    released = _FIELDS[type(value).__name__].split()
    state = {name: getattr(value, name) for name in released}
    for field in fields(value):
        if field.name not in released and field.init and not _is_default(value, field):
            state[field.name] = getattr(value, field.name)
    constructor, arguments, _, *rest = value.__reduce_ex__(4)
    return [constructor, arguments, state, *rest]


def _is_public(owner: Any) -> bool:
    return getattr(admm_cms, owner.__name__, None) is owner


def _is_default(value: Any, field: Field[Any]) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return repr(getattr(value, field.name)) == repr(default)
