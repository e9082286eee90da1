import os
from pathlib import Path

import hbest
import pytest
from helpers import NO_RUN
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """ArviZ writes a file as it is first imported each day, and workers would race to do so."""
    import arviz  # noqa: F401


@pytest.fixture(scope="session")
def data():
    """The real recordings, which are not part of the project."""
    folder = Path(os.environ.get("HBEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}; set HBEST_DATA")
    return folder


@pytest.fixture(scope="session")
def cohort():
    return hbest.simulate.cohort(per_group=6, n=400, seed=3)


@pytest.fixture(scope="session")
def healthy():
    """A fit of simulated heartbeats, to build references from. Tests must not change it."""
    beats, covariates = hbest.simulate.heartbeats(400, seed=1)
    named = {f"member{at}": x for at, x in enumerate(beats)}
    return hbest.hrv.sample(named, "ms", covariates=covariates, keep_excerpts=True, **NO_RUN)


@pytest.fixture(scope="session")
def reference(healthy):
    return healthy.reference(["age"])


@pytest.fixture(scope="session")
def fit(cohort):
    """A small fit with every feature. Tests must not change it."""
    named = {f"s{at:02}": x for at, x in enumerate(cohort.series)}
    covariates = {"age": [20 + 7 * at % 50 for at in range(12)]}
    return hbest.sample(
        named, groups=cohort.groups, covariates=covariates, draws=400, seed=1, warn=False
    )
