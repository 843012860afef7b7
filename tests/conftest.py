import gc
from collections import Counter

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if item.get_closest_marker("thinned") and not item.get_closest_marker("slow"):
            seen[item.function] += 1
            if seen[item.function] % 3 != 1:
                item.add_marker("slow")


def pytest_collection_finish():
    # Every collection of garbage would otherwise walk all the libraries that the tests import.
    gc.freeze()
