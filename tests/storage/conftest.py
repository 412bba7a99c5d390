import pytest


@pytest.fixture
def small_blocks(monkeypatch):
    """Readers cut even small files into many blocks."""
    monkeypatch.setattr("daskcore.storage.matrix.BLOCK_BYTES", 2**13)


@pytest.fixture
def small_text_blocks(monkeypatch):
    """Text files are cut every few kilobytes, and only their first rows are sniffed."""
    monkeypatch.setattr("daskcore.storage.tables.lines._TEXT_BYTES", 2**14)
    monkeypatch.setattr("daskcore.storage.tables.records._WINDOW_BYTES", 2**12)
