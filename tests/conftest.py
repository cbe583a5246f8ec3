import sys

import pytest

import qnopt.engines


@pytest.fixture(autouse=True, scope="session")
def cache_of_this_test_run(tmp_path_factory):
    """The user's own cache is neither read nor filled."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QNOPT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def without_scip(monkeypatch):
    """SCIP cannot be imported, so our own search is on its own."""
    monkeypatch.delattr(qnopt.engines, "scip", raising=False)
    monkeypatch.setitem(sys.modules, "qnopt.engines.scip", None)
