import pytest

from mpjax._formula.design import build_design
from mpjax._io.reading import read_table


@pytest.fixture
def load(tmp_path):
    """The design of a file with this content."""

    def load(content, formula="y ~ x", kind="real", event=None, **options):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return build_design(formula, read_table(path, **options), kind, event=event)

    return load
