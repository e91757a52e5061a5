import pytest


@pytest.fixture(autouse=True)
def short_jackknives(monkeypatch):
    """The fewest blocks that a large table gets. The oracle's tests in factor_model keep the full number."""
    monkeypatch.setattr("qspca._factor_model.members._BLOCKS_RANGE", (20, 20))
    monkeypatch.setattr("qspca._confirm.conditions._BLOCKS", 20)
