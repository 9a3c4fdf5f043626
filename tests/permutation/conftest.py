import pytest


def pytest_collection_modifyitems(items):
    # Designs small enough to enumerate rightly draw these warnings; test_guards checks them.
    for item in items:
        if item.path.parent.name == "permutation":
            item.add_marker(pytest.mark.filterwarnings("ignore:With .* rearrangements no p-value"))
