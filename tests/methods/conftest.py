import joblib
import pytest


@pytest.fixture(scope="module", autouse=True)
def one_core():
    """Workers take longer to start than these small fits take."""
    with joblib.parallel_config(backend="sequential"):
        yield
