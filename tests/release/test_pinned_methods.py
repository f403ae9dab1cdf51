"""Each built-in method gives its pinned results."""

import pins
import pytest
from record_905cc35 import METHODS


@pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name in METHODS for case in pins.cases_of(name)]
)
def test_a_method_gives_its_pinned_results(name, case):
    pins.assert_holds(name, pins.result(name, case), pins.read(pins.file_of(name, 1))[case])
