import matplotlib.pyplot as plt
import pytest
from drawing import planted


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def data():
    return planted()
