"""Multiband angle-delay estimation. The names here are the whole public API."""

from admm_cms.admm import cms
from admm_cms.admm.problem import AdmmSettings
from admm_cms.beamformer import bartlett
from admm_cms.capture import Band, Capture
from admm_cms.diagnostics import diagnose
from admm_cms.errors import InputError
from admm_cms.estimate import Estimate
from admm_cms.geometry import Pose, locate
from admm_cms.grid import Grid, dictionaries
from admm_cms.offgrid import cms_refined, nomp
from admm_cms.offgrid.bound import cramer_rao_bound
from admm_cms.offgrid.pursuit import NompSettings
from admm_cms.peaks import find_peaks
from admm_cms.readers.capture_file import read_capture, write_capture
from admm_cms.readers.path_list import read_paths
from admm_cms.scoring import Tolerance, score
from admm_cms.simulation.channel import Channel
from admm_cms.simulation.dense import DenseMultipath
from admm_cms.simulation.scenes import FixedScene, PairScene, RandomScene
from admm_cms.simulation.system import Pattern, System
from admm_cms.simulation.trial import simulate

__all__ = [
    "AdmmSettings",
    "Band",
    "Capture",
    "Channel",
    "DenseMultipath",
    "Estimate",
    "FixedScene",
    "Grid",
    "InputError",
    "NompSettings",
    "PairScene",
    "Pattern",
    "Pose",
    "RandomScene",
    "System",
    "Tolerance",
    "bartlett",
    "cms",
    "cms_refined",
    "cramer_rao_bound",
    "diagnose",
    "dictionaries",
    "find_peaks",
    "locate",
    "nomp",
    "read_capture",
    "read_paths",
    "score",
    "simulate",
    "write_capture",
]
