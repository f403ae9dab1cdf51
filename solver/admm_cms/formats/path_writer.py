"""Write links as a path list."""

import csv
from os import PathLike
from pathlib import Path

import numpy as np

from admm_cms.formats.path_table import COLUMNS, USER_COLUMNS
from admm_cms.model.errors import InputError, require
from admm_cms.simulation.scenes.links import LinkSet


def write_paths(file: str | PathLike[str], links: LinkSet) -> None:
    """Save links as a CSV path list, for `scene=paths scene.file=FILE` or `read_paths`.

    The links are numbered from 0, so that trial t takes link t. The column `angle_deg` serves a
    line of antennas, and `azimuth_deg` and `elevation_deg` any other array. Departures, speeds and
    the users' places are saved where they are known. Reference: docs/channels.md.

    Args:
        file: The file to make. It must not exist.
        links: What `from_sionna` or `PathFile.load` returned for several links.

    Raises:
        InputError: If the file exists, or cannot be written.
    """
    require(isinstance(links, LinkSet), "write_paths takes the file, then a set of links")
    path, band = np.nonzero(links.gain.T)
    gain = links.gain[band, path]
    link = links.link[path]
    header = ["link", *COLUMNS]
    columns = [
        link,
        path - np.searchsorted(links.link, link),
        np.array(links.carrier_hz)[band] / 1e9,
        links.angle_deg[path],
        links.delay_ns[path],
        20 * np.log10(np.abs(gain)),
        np.angle(gain, deg=True),
    ]
    if links.source_range_m is not None:
        header.append("source_range_m")
        columns.append(links.source_range_m[path])
    for name, values in links.spatial.items():
        header.append(name)
        columns.append(values[band, path])
    for name, values in zip(USER_COLUMNS, links.users().T, strict=True):
        if not np.isnan(values[link]).any():
            header.append(name)
            columns.append(values[link])
    try:
        with Path(file).open("x", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow(header)
            writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
    except FileExistsError:
        raise InputError(f"{file} exists: remove it, or choose another name") from None
    except OSError as error:
        raise InputError(f"{file}: {error.strerror or error}") from None
