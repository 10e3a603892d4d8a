import pytest


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """One folder of certificates for all the tests, since each RSA key takes a while to make."""
    return tmp_path_factory.mktemp("pki")
