import pytest

from digital_neuron.frontend.tflite import litert


@pytest.fixture
def litert_here(monkeypatch):
    """Sound files need no process of their own, which takes longer to start than they to run."""
    monkeypatch.setattr(litert, "run", litert.run_here)
