import gc


def pytest_collection_finish():
    # Every collection of garbage would otherwise walk all the libraries that the tests import.
    gc.freeze()
