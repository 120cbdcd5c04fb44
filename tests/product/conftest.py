import pytest

from adlcli.policies.registry import POLICIES


@pytest.fixture(autouse=True)
def only_built_in_policies():
    before = dict(POLICIES)
    yield
    POLICIES.clear()
    POLICIES.update(before)
