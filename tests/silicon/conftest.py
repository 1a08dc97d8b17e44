import pytest

from dn_tools.synth.library import installed_library
from silicon.toy_library import write_library


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    return write_library(tmp_path_factory.mktemp("toy"))


@pytest.fixture(scope="session")
def liberty(toy):
    """For tests that hold on any library."""
    return installed_library() or toy


@pytest.fixture(scope="session")
def sg13g2():
    return installed_library() or pytest.skip("the data folder has no ihp/; run `make data`")
