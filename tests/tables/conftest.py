import pytest

from mpjax._tables.files.reading import read_table
from mpjax._tables.formulas.design import build_design


@pytest.fixture
def load(tmp_path):
    """The design of a file with this content."""

    def load(content, formula="y ~ x", kind="real", event=None, weights=None, **options):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, **options)
        return build_design(formula, table, kind, event=event, weights=weights)

    return load
