import pytest

from onebit_nb.api import METHODS, options_of


@pytest.fixture(params=list(METHODS))
def method(request):
    return request.param


@pytest.fixture
def told(method):
    """What the method must be told about a problem with four nonzeros and about five flips."""
    return {k: v for k, v in {"sparsity": 4, "n_flips": 5}.items() if k in options_of(method)}
