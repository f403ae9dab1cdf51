"""Multiband angle-delay estimation. The names here are the whole public API."""

from admm_cms.estimators.anm import anm
from admm_cms.estimators.bartlett import bartlett
from admm_cms.estimators.capon import capon
from admm_cms.estimators.cms import cms
from admm_cms.estimators.cms.problem import AdmmSettings
from admm_cms.estimators.cms_refined import cms_refined
from admm_cms.estimators.coherent import coherent
from admm_cms.estimators.esprit import esprit
from admm_cms.estimators.music import music
from admm_cms.estimators.nomp import nomp
from admm_cms.estimators.nomp.pursuit import NompSettings
from admm_cms.estimators.omp import omp
from admm_cms.estimators.peaks import find_peaks
from admm_cms.estimators.robust import robust
from admm_cms.estimators.sage import sage
from admm_cms.evaluation.bounds import bounds, cramer_rao_bound
from admm_cms.evaluation.diagnostics import diagnose
from admm_cms.evaluation.matching import score
from admm_cms.evaluation.metrics.channel_error import nmse
from admm_cms.evaluation.metrics.set_distance import gospa
from admm_cms.evaluation.tolerance import Tolerance
from admm_cms.formats.capture_file import read_capture, write_capture
from admm_cms.formats.path_file import PathFile
from admm_cms.formats.path_list import read_paths
from admm_cms.formats.path_writer import write_paths
from admm_cms.formats.sionna import from_sionna
from admm_cms.likelihood.calibration import calibrate
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.declaration import declare
from admm_cms.model.errors import InputError
from admm_cms.model.estimate import Estimate
from admm_cms.model.geometry import Pose, locate
from admm_cms.model.grid import Grid, dictionaries
from admm_cms.positioning import Fix, locate_user
from admm_cms.simulation.dense import DenseMultipath
from admm_cms.simulation.scenes.cdl import CdlScene
from admm_cms.simulation.scenes.fixed import FixedScene
from admm_cms.simulation.scenes.pair import PairScene
from admm_cms.simulation.scenes.random import RandomScene
from admm_cms.simulation.scenes.scoring import Scoring
from admm_cms.simulation.system import Pattern, System
from admm_cms.simulation.trial import simulate

__all__ = [
    "AdmmSettings",
    "Band",
    "Capture",
    "CdlScene",
    "Channel",
    "DenseMultipath",
    "Estimate",
    "Fix",
    "FixedScene",
    "Grid",
    "InputError",
    "NompSettings",
    "PairScene",
    "PathFile",
    "Pattern",
    "Pose",
    "RandomScene",
    "Scoring",
    "System",
    "Tolerance",
    "anm",
    "bartlett",
    "bounds",
    "calibrate",
    "capon",
    "cms",
    "cms_refined",
    "coherent",
    "cramer_rao_bound",
    "declare",
    "diagnose",
    "dictionaries",
    "esprit",
    "find_peaks",
    "from_sionna",
    "gospa",
    "locate",
    "locate_user",
    "music",
    "nmse",
    "nomp",
    "omp",
    "read_capture",
    "read_paths",
    "robust",
    "sage",
    "score",
    "simulate",
    "write_capture",
    "write_paths",
]
