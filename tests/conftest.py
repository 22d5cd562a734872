import pytest
from hypothesis import HealthCheck, settings

import enso_nlim as en

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def raw():
    return en.datasets.oras5_indices()


@pytest.fixture(scope="session")
def enso(raw):
    return en.preprocess(raw.sel(time=slice("1979", "2021")))


@pytest.fixture(scope="session")
def models(enso):
    return enso.nlim.fit()
