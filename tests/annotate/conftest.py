import pytest
from simulated import BLOOD, blood

import scemkcf


@pytest.fixture(scope="package")
def clustered():
    return scemkcf.tl.emkcf(blood(), copy=True)


@pytest.fixture
def adata(clustered):
    """Six simulated types of blood, clustered from raw counts."""
    return clustered.copy()


@pytest.fixture
def markers():
    return {name: genes.split() for name, genes in BLOOD.items()}
