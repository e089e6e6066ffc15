import pytest

from multileap.model.load import load_model


@pytest.fixture
def load(tmp_path):
    """Save text or bytes as a file, load it, and check its values."""

    def save_and_load(content, name="model.yaml", check=True, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        model = load_model(path, **options)
        if check:
            model.network()
        return model

    return save_and_load
