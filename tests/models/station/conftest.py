import pytest

from tf_edn.runtime import BaseStation, UserEquipment


@pytest.fixture(scope="module")
def user():
    return UserEquipment.load("miso-single-cell")


@pytest.fixture(scope="module")
def station():
    return BaseStation.load("miso-single-cell")
