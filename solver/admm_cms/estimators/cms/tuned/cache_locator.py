"""Where Numba keeps the compiled iterations.

This builds on a private class of Numba's. So only Numba imports it, by name, at a point where
`compiled` can go on without a cache.
"""

from typing import Any

import numba
from numba.core import caching


class Locator(caching._CacheLocator):
    """Has Numba use the folder as it is, whatever the source's path and date: its name says all."""

    def __init__(self, py_file: str) -> None:
        config: Any = numba.config
        self._py_file, self._folder = py_file, str(config.CACHE_DIR)

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "Locator":
        return cls(py_file)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"
