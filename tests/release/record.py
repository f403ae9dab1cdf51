"""What release 0cd3c91 gives. Run under it, this file writes what later ones are held to.

PYTHONPATH=RELEASE/solver:RELEASE/pipeline python tests/release/record.py
"""

import dataclasses
import inspect
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import admm_cms as a
from cms_sweep.config.compose import compose

DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "cms_sweep"]
SMALL = ["system.n_antennas=12", "system.n_subcarriers=40", "grid.max_delay_ns=130"]
STORES = {
    "swept": [
        *SMALL,
        *("scene=random", "threshold=0.4", "+sweep.over.scene.n_targets=[1,2]"),
        "+methods.own._target_=released_method.estimate",
        "sweep.methods=[cms,cms_7ghz,bartlett,own]",
        *("sweep.power_dbm=[-42,-30]", "sweep.trials=3"),
    ],
    "paths": [
        *SMALL,
        *("scene=paths", "scene.file=paths.csv", "sweep.methods=[nomp]"),
        *("sweep.power_dbm=[-30]", "sweep.trials=3"),
    ],
}
CONFIGS = [
    *("experiment=quick", "experiment=paper_srp", "experiment=paper_rmse"),
    *("scene=pair", "scene=random", "scene=paths", "cluster=slurm", "cluster=external"),
]


def trials():
    """Captures and truths that cover every scene and every setting of the system."""
    uneven = a.System(
        carrier_hz=(7e9, 10e9, 15e9),
        subcarrier_spacing_hz=(2e6, 3e6, 4e6),
        n_antennas=(9, 12, 7),
        n_subcarriers=(30, 24, 41),
        antenna_spacing_m=0.009,
        path_loss_exponent=(1.34, 1.5, 2),
        qam_order=16,
        noise_figure_db=(7, 8, 9),
        rx_pattern=a.Pattern(gain_dbi=3, beamwidth_deg=100),
        tx_pattern=a.Pattern(table_angle_deg=(0, 90), table_db=((2, -8),)),
    )
    small = a.System(n_antennas=16, n_subcarriers=48, qam_order=64)
    dense = a.FixedScene(xi=(1, (5, 2)), xi_phase_deg=30, dense=a.DenseMultipath(power_db=-25))
    return {
        "paper": a.simulate(power_dbm=-30),
        "random": a.simulate(uneven, a.RandomScene(n_targets=3), power_dbm=-15, seed=4, trial=9),
        "pair": a.simulate(small, a.PairScene(separation_deg=20), power_dbm=-33.5, trial=2),
        "dense": a.simulate(small, dense, power_dbm=-35, seed=1),
        "paths": a.simulate(small, a.read_paths(DATA / "paths.csv"), power_dbm=-30),
    }


def simulated(capture, truth):
    values = {name: getattr(truth, name) for name in ("angle_deg", "delay_ns", "gain")}
    for k, band in enumerate(capture.bands):
        values |= {f"y_{k}": band.y[::5, ::7], f"sum_{k}": band.y.sum()}
        values |= {f"pilots_{k}": band.pilots, f"noise_{k}": band.noise_var}
    return values


def estimated(capture, truth):
    values = {"bound": a.cramer_rao_bound(capture, truth)}
    values["places"] = a.locate(truth.angle_deg, truth.delay_ns, a.Pose(x_m=1, heading_deg=30))
    for method in a.cms, a.bartlett, a.nomp, a.cms_refined:
        found = method(capture)
        values[method.__name__] = [found.angle_deg, found.delay_ns, found.strength]
        values[f"{method.__name__}_score"] = a.score(found, truth)[:3]
    angle, delay = a.dictionaries(capture.bands[0], a.Grid())
    return values | {"angle_dictionary": angle[::5, ::40], "delay_dictionary": delay[::9, ::50]}


def signature(name):
    return parameters(a.Capture.from_arrays if name == "from_arrays" else getattr(a, name))


def parameters(public):
    """Each parameter's name, kind, and default. A settings object stands as its type."""
    return [
        [p.name, p.kind.name, type(d).__name__ if dataclasses.is_dataclass(d) else repr(d)]
        for p in inspect.signature(public).parameters.values()
        for d in [p.default]
    ]


CORRECTED_DEFAULTS = {("max_paths", "32"): "64"}


def assert_still_binds(released, now):
    """Every call that the released parameters took means the same to the present ones."""
    positional = [p[0] for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert [p[0] for p in now if p[1] == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
    required = "<class 'inspect._empty'>"
    defaults = {p[0]: p[2] for p in now if p[1] != "POSITIONAL_ONLY"}
    for parameter, kind, default in released:
        if kind != "POSITIONAL_ONLY":
            assert parameter in defaults
            assert CORRECTED_DEFAULTS.get((parameter, default), default) in (
                required,
                defaults[parameter],
            )
    needed = {p[0] for p in now if p[2] == required and not p[1].startswith("VAR_")}
    assert needed <= {p[0] for p in released}


def main():
    numbers = {
        f"{name}/{kind.__name__}/{key}": value
        for name, trial in trials().items()
        for kind in (simulated, estimated)
        for key, value in kind(*trial).items()
    }
    np.savez_compressed(DATA / "numbers.npz", **numbers)
    names = [*(name for name in a.__all__ if name != "InputError"), "from_arrays"]
    configs = {choice: compose([choice]).config for choice in CONFIGS}
    interface = {"signatures": {name: signature(name) for name in names}, "configs": configs}
    (DATA / "interface.json").write_text(json.dumps(interface) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        for file in "paths.csv", "released_method.py":
            shutil.copy(DATA / file, scratch)
        for name, arguments in STORES.items():
            subprocess.run([*COMMAND, "run", *arguments, f"output={name}"], cwd=scratch, check=True)
            for figure in [*Path(scratch, name).glob("*.png"), *Path(scratch, name).glob("*.pdf")]:
                if figure.name != "srp.pdf":
                    figure.unlink()
            shutil.make_archive(str(DATA / name), "zip", Path(scratch, name))


if __name__ == "__main__":
    main()
