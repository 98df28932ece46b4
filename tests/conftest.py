from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cases():
    """Reference models, and what solvers written apart from this project found for them."""
    return Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def data():
    """The operators' downloads, which are not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the operators' downloads are not in ../shared/data")
    return folder
