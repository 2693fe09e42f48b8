import pytest

from onebit_nb.api import METHODS, options_of


def pytest_collection_modifyitems(items):
    """Start with the site, whose few tests keep one process busy for minutes."""
    items.sort(key=lambda item: item.path.name != "test_site.py")


@pytest.fixture(params=list(METHODS))
def method(request):
    return request.param


@pytest.fixture
def told(method):
    """What the method must be told about a problem with four nonzeros and about five flips."""
    return {k: v for k, v in {"sparsity": 4, "n_flips": 5}.items() if k in options_of(method)}
