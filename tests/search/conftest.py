import pytest


@pytest.fixture(autouse=True)
def _on_the_graph(graph_only, unaudited):
    """These tests are of the graph search."""
