"""profile.zarr: the profiles of one capture, and the paths to mark on them."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from admm_cms import InputError
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.parameters import PARAMETERS
from cms_sweep.console import say
from cms_sweep.store.variables import units_of
from cms_sweep.store.zarr_io import (
    add_data,
    is_intact,
    open_arrays,
    read_metadata,
    remove,
    replacing,
)

NAME = "profile.zarr"
FORMAT_VERSION = 1
MOST_VALUES = 16 * limits.GRID_CELLS_WITH_ELEVATION


class Profiles(NamedTuple):
    """Several methods' profiles on one grid."""

    method: Array
    axes: dict[str, Array]
    """The values along each axis of a profile, by the parameter's name. Delay is the last."""
    profile: Array
    """Methods x those axes, each with a maximum of 1."""
    paths: dict[str, Array]
    """The paths' columns, by name."""
    attributes: dict[str, Any]
    """`paths` says what the paths are. A sweep adds `power_dbm` or `snr_db`, and digests of the
    capture's `source` and of each method's `settings`."""


def save_profiles(folder: Path, profiles: Profiles) -> None:
    """Write the file. One method gets no method axis."""
    if (folder / NAME).exists() and not _is_ours(folder / NAME):
        say(f"warning: {folder / NAME} is not from admm-cms, so it stays, and no profile is saved")
        return
    arrays = {"method": profiles.method, **profiles.axes, "profile": profiles.profile}
    arrays |= {f"path_{name}": values for name, values in profiles.paths.items()}
    attributes = profiles.attributes | {"format_version": FORMAT_VERSION}
    dims = {"profile": ["method", *profiles.axes]}
    if len(profiles.method) == 1:
        attributes["method"] = str(arrays.pop("method")[0])
        arrays["profile"], dims["profile"] = profiles.profile[0], dims["profile"][1:]
    with replacing(folder / NAME, attributes) as group:
        for name, values in arrays.items():
            own = dims.get(name, ["path" if name.startswith("path_") else name])
            add_data(group, name, own, units_of(name), name.replace("_", " "), values)


def load_profiles(folder: Path) -> Profiles | None:
    """The folder's profiles, with the paths' columns for their axes. None if missing or damaged."""
    path = folder / NAME
    try:
        metadata = read_metadata(path)
        attributes, arrays = metadata["attributes"], open_arrays(path, metadata)
        data = {"method": np.array([attributes.get("method", "")], "T")}
        dims = arrays["profile"].metadata.to_dict()["dimension_names"]
        names = [name for name in cast(list[str], dims) if name != "method"]
        if len(names) < 2 or not set(names) <= {parameter.name for parameter in PARAMETERS}:
            return None
        for name in {"method", "profile", *names, *(f"path_{n}" for n in names)} & set(arrays):
            array = arrays[name]
            limits.within("values", max(array.size, np.prod(array.chunks)), MOST_VALUES)
            if not is_intact(path / name / ("c" + ".0" * array.ndim)):
                return None
            data[name] = array[...]
        axes = {name: data[name] for name in names}
        profile = data["profile"].reshape([data[name].size for name in ("method", *names)])
        paths = {name: data[f"path_{name}"] for name in names}
        return Profiles(data["method"], axes, profile, paths, attributes)
    except (InputError, KeyError, TypeError, ValueError):
        return None


def drop_profiles(folder: Path, methods: Collection[str]) -> None:
    """Take these methods out of the file, if it has them."""
    profiles = load_profiles(folder)
    if profiles is None or all(kept := [name not in methods for name in profiles.method]):
        return
    if not any(kept):
        remove(folder / NAME)
        return
    settings = profiles.attributes.get("settings", {})
    attributes = {key: value for key, value in profiles.attributes.items() if key != "method"}
    attributes["settings"] = {name: settings[name] for name in settings if name not in methods}
    left = profiles._replace(method=profiles.method[kept], profile=profiles.profile[kept])
    save_profiles(folder, left._replace(attributes=attributes))


def _is_ours(path: Path) -> bool:
    try:
        return {"format_version", "paths"} <= set(read_metadata(path).get("attributes", {}))
    except (InputError, OSError):
        return False
