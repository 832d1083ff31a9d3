import pytest

from sgemmcube._files import read_matrix


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and return its matrix and its notes."""

    def save_and_read(content, name="m.csv", selector=None):
        path = tmp_path / name
        path.unlink(missing_ok=True)  # some file systems flush a file that is overwritten
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        path = path if selector is None else f"{path}:{selector}"
        matrix, notes = read_matrix(path)
        assert all(note.startswith(f"{path}: ") for note in notes)
        return matrix, [note.removeprefix(f"{path}: ") for note in notes]

    return save_and_read


@pytest.fixture
def refusal(read, tmp_path):
    """Return the message that refuses a file, after the file's name."""

    def message(content, name="m.csv", selector=None):
        with pytest.raises(ValueError, match=name) as caught:
            read(content, name, selector)
        return str(caught.value).removeprefix(f"{tmp_path / name}: ")

    return message
