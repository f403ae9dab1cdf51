"""What release 905cc35 gives. Run under that release, this file writes data/905cc35.

PYTHONPATH=RELEASE/solver:RELEASE/pipeline python tests/release/record_905cc35.py

The results of its methods are their first revisions, in data/methods.
"""

import dataclasses
import inspect
import json
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import record

import admm_cms as a
import cms_sweep
from cms_sweep.config.compose import CONF, compose
from cms_sweep.config.live_code import pack

DATA = record.DATA / "905cc35"
INPUTS = DATA / "inputs"
METHODS = [
    "cms",
    "bartlett",
    "nomp",
    "cms_refined",
    "robust",
    "capon",
    "music",
    "esprit",
    "sage",
    "omp",
    "anm",
]
SMALL = [*record.SMALL, "threshold=0.4", "sweep.power_dbm=[-35]", "sweep.trials=2"]
STORES = {
    "own": [
        *SMALL,
        *("scene=released_parts.corridor", "system.wavefront=spherical"),
        *("methods.coherent=released_parts.coherent", "methods.matched=released_parts.matched"),
        "impairments.ripple=released_parts.ripple",
        "metrics.range_error_m=released_parts.range_error",
        "metrics.elevation_error_deg=released_parts.elevation_error",
        "metrics.user_error_m=released_parts.user_error",
        f"sweep.methods=[coherent,matched,cms_7ghz,{','.join(METHODS)}]",
    ],
    "elevation": [
        *SMALL,
        *("scene=paths", "scene.file=elevation.csv", "system.wavefront=spherical"),
        "sweep.methods=[nomp,robust]",
    ],
    "zenith": [*SMALL, "scene=paths", "scene.file=zenith.csv", "sweep.methods=[nomp]"],
    "traced": [
        *SMALL,
        *("scene=paths", "scene.file=street.p2m", "scene.carrier_hz=7e9", "scene.heading_deg=10"),
        *("system.carrier_hz=[7e9]", "system.subcarrier_spacing_hz=1.8e6", "sweep.methods=[nomp]"),
        "metrics.channel_error=admm_cms.nmse",
    ],
    "cdl": [*SMALL, "scene=cdl", "scene.model=D", "sweep.methods=[bartlett,nomp]"],
}
MORE = ["sweep.trials=3", "sweep.power_dbm=[-35,-38]"]
GROWN = [
    *("true_angle_deg", "true_delay_ns", "true_range_m", "crb_angle_deg", "crb_delay_ns"),
    *("n_detected", "n_found", "success", "status"),
]
"""What the release stored once it had grown by `MORE`, beside the user's metrics."""
OWN_METRICS = ["range_error_m", "elevation_error_deg", "user_error_m"]


def _ripple(capture, rng):
    bands = [dataclasses.replace(band, y=band.y * rng.uniform(0.5, 2)) for band in capture.bands]
    return dataclasses.replace(capture, bands=bands)


def _own_scene(system, rng):
    return a.Channel(rng.uniform(-50, 50, 2), [30, 70], [1e-3, 5e-4j])


@cache
def trials():
    """Captures and truths with every impairment, alone and together, and of every scene."""

    def trial(scene=a.FixedScene(), impairments=(), **system):
        system = a.System(**{"n_antennas": (10, 14), "n_subcarriers": (40, 32)} | system)
        return a.simulate(system, scene, power_dbm=-30, seed=5, trial=3, impairments=impairments)

    single = {
        "spherical": {"wavefront": "spherical"},
        "squint": {"beam_squint": True},
        "gain_errors": {"gain_error_db": 1},
        "phase_errors": {"phase_error_deg": 8},
        "timing": {"timing_offset_ns": (0.5, 2)},
        "snapshots": {"n_snapshots": 3},
        "qam": {"qam_order": 16},
        "grating_lobes": {"antenna_spacing_m": 0.04},
        "patterns": {
            "rx_pattern": a.Pattern(gain_dbi=3, beamwidth_deg=70, boresight_deg=10),
            "tx_pattern": a.Pattern(table_angle_deg=(0, 90), table_db=((2, -8),)),
        },
    }
    every = {key: value for setting in single.values() for key, value in setting.items()}
    dense = a.DenseMultipath(power_db=-12, decay_ns=20)
    one_band = {"carrier_hz": (7e9,), "subcarrier_spacing_hz": 2e6, "n_subcarriers": 40}
    one_band |= {"n_antennas": 10, "wavefront": "spherical"}
    street = {"file": str(INPUTS / "street.p2m"), "carrier_hz": 7e9, "heading_deg": 10}
    links = a.PathFile(file=str(INPUTS / "elevation.csv"), first_delay_ns=20, shuffle=True)
    user = a.CdlScene(model="B", array_at="user", heading_deg=150, rays_per_cluster=1, range_m=9)
    return {
        **{name: trial(**setting) for name, setting in single.items()},
        **{f"cdl_{model}": trial(a.CdlScene(model=model)) for model in "ABCDE"},
        "dense": trial(a.FixedScene(dense=dense)),
        "everything": trial(a.FixedScene(dense=dense), [_ripple], **every),
        "ranges": trial(a.FixedScene(range_m=(2, 5), legs="equal"), wavefront="spherical"),
        "random": trial(a.RandomScene(dense=dense), **every),
        "random_powers": trial(a.RandomScene(n_targets=3, relative_power_db=-4)),
        "pair": trial(a.PairScene(separation_deg=12, range_m=3), **every),
        "cdl_user": trial(user, **every),
        "links": trial(links.load(), **every),
        "zenith": trial(a.read_paths(INPUTS / "zenith.csv")),
        "traced": trial(a.PathFile(**street).load(), **one_band),
        "traced_front": trial(
            a.PathFile(**street | {"heading_deg": 140}, array_at="transmitter", front_only=True),
            **one_band,
        ),
        "own": trial(_own_scene),
        "by_snr": a.simulate(a.System(n_antennas=8, known_path_count=True), snr_db=-7, trial=1),
    }


def simulated(capture, truth):
    values = {name: getattr(truth, name)[..., :24] for name in ("angle_deg", "delay_ns", "gain")}
    values["counts"] = [truth.delay_ns.size, capture.n_paths or 0]
    if truth.range_m is not None:
        values["range_m"] = truth.range_m[:24]
    for k, band in enumerate(capture.bands):
        values |= {f"y_{k}": band.y[..., ::4, ::13], f"sum_{k}": band.y.sum()}
        values |= {f"pilots_{k}": band.pilots[::5], f"noise_{k}": band.noise_var}
    return values


def judged(capture, truth):
    """The bound, and the judges' verdicts on an estimate that no estimator had a part in."""
    if truth.delay_ns.size > 24:
        return {}
    shift = 0.3 * np.cos(1 + np.arange(truth.delay_ns.size))
    near = a.Estimate(truth.angle_deg + shift, truth.delay_ns - 2 * shift)
    wrong = a.Estimate([truth.angle_deg[0] + 0.2, -70], [truth.delay_ns[0] + 0.1, 111], [1, 0.5])
    values = {"bound": a.cramer_rao_bound(capture, truth)}
    for name, estimate in ("near", near), ("wrong", wrong):
        values[f"nmse_{name}"] = a.nmse(estimate, truth, capture)
        values[f"gospa_{name}"] = a.gospa(estimate, truth)
        values[f"score_{name}"] = np.hstack(a.score(estimate, truth))
    return values


def numbers(scene):
    """Real numbers by name. A complex number is a pair."""
    trial = trials()[scene]
    values = {key: np.asarray(value) for key, value in (simulated(*trial) | judged(*trial)).items()}
    return {
        key: np.stack([value.real, value.imag]) if np.iscomplexobj(value) else value.astype(float)
        for key, value in values.items()
    }


def diagnoses():
    """What `diagnose` says about a sound capture, and about each fault that it knows."""
    capture, truth = a.simulate(a.System(n_antennas=12, n_subcarriers=40), snr_db=15)

    def changed(change):
        return a.Capture([dataclasses.replace(band, y=change(band.y)) for band in capture.bands])

    return {
        "sound": a.diagnose(capture, estimate=a.Estimate(truth.angle_deg, truth.delay_ns)),
        "missed": a.diagnose(capture, estimate=a.Estimate(truth.angle_deg[:1], truth.delay_ns[:1])),
        "grating_lobes": a.diagnose(trials()["grating_lobes"][0]),
        "outside": a.diagnose(capture, a.Grid(min_delay_ns=80)),
        "aliased": a.diagnose(capture, a.Grid(max_delay_ns=600)),
        "real": a.diagnose(changed(np.real)),
        "silent": a.diagnose(changed(lambda y: y * (np.arange(12) != 4)[:, None])),
    }


def public(name):
    """What a dotted name of either package stands for."""
    package, *path = name.split(".")
    found = {"admm_cms": a, "cms_sweep": cms_sweep}[package]
    for part in path:
        found = getattr(found, part)
    return found


def signatures():
    """Of every public name and its public members. What cannot be called has none."""
    found = {}
    for package in a, cms_sweep:
        for name in (f"{package.__name__}.{name}" for name in package.__all__):
            is_class = inspect.isclass(public(name))
            if is_class and issubclass(public(name), Exception):
                found[name] = None
                continue
            found[name] = record.parameters(public(name))
            for member in vars(public(name)) if is_class else ():
                if not member.startswith("_") and member not in public(name).__dataclass_fields__:
                    value = public(f"{name}.{member}")
                    is_method = inspect.isroutine(value) and callable(value)
                    found[f"{name}.{member}"] = record.parameters(value) if is_method else None
    return found


def live_hashes():
    """What each public name, and an object of each class, adds to the hash of a user's function."""
    band = a.Band(y=np.ones((2, 3)), pilots=np.ones(3), carrier_hz=7e9, subcarrier_spacing_hz=1e6)
    objects = [
        *(a.AdmmSettings(rho=0.3), a.NompSettings(), a.Grid(max_delay_ns=90), a.Tolerance()),
        *(a.System(n_antennas=8), a.Pattern(), a.Pose(x_m=1), a.DenseMultipath(), a.Scoring()),
        *(a.FixedScene(), a.RandomScene(), a.PairScene(), a.CdlScene(), a.PathFile(file="a.csv")),
        *(a.Channel([10], [40], [1e-3]), a.Estimate([10], [40]), band, a.Capture([band])),
        *(a.read_paths(record.DATA / "paths.csv"), a.read_paths(INPUTS / "links.csv")),
    ]
    values = {name: getattr(a, name) for name in a.__all__}
    values |= {f"{type(value).__name__}()": value for value in objects}
    values["elevation.csv"] = a.read_paths(INPUTS / "elevation.csv")
    values["street.p2m"] = a.PathFile(file=str(INPUTS / "street.p2m"), carrier_hz=7e9).load()
    return {name: pack(value, name).digest for name, value in values.items()}


def record_stores(scratch):
    shutil.copytree(INPUTS, scratch, dirs_exist_ok=True)
    grown = {}
    for name, arguments in STORES.items():
        command = [*record.COMMAND, "run", *arguments, f"output={name}", "cluster.workers=1"]
        subprocess.run(command, cwd=scratch, check=True)
        for file in Path(scratch, name).iterdir():
            if file.suffix in (".png", ".pdf", ".svg", ".html"):
                file.unlink()
        if name != "own":  # One example of the largest part is enough.
            shutil.rmtree(Path(scratch, name, "profile.zarr"))
        archive = shutil.make_archive(f"{scratch}/{name}", "xztar", Path(scratch, name))
        shutil.copy(archive, DATA)
        subprocess.run([*command, *MORE], cwd=scratch, check=True)
        data = cms_sweep.load(Path(scratch, name))
        grown |= {f"{name}/{key}": data[key].values for key in GROWN + OWN_METRICS if key in data}
    np.savez_compressed(DATA / "grown.npz", **grown)


def record_library():
    values = {scene: {k: v.tolist() for k, v in numbers(scene).items()} for scene in trials()}
    choices = [f"{file.parent.name}={file.stem}" for file in sorted(CONF.glob("*/*.yaml"))]
    interface = {
        "signatures": signatures(),
        "configs": {choice: compose([choice]).config for choice in choices},
        "diagnoses": diagnoses(),
        "live_hashes": live_hashes(),
    }
    for name, content in ("numbers", values), ("interface", interface):
        (DATA / f"{name}.json").write_text(json.dumps(content) + "\n", encoding="utf-8")


if __name__ == "__main__":
    record_library()
    with tempfile.TemporaryDirectory() as scratch:
        record_stores(scratch)
