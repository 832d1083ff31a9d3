"""Reading and writing the user's matrices. A file is read as it was meant, or refused."""

from sgemmcube._files.reading import read_matrix
from sgemmcube._files.writing import matrix_writer

__all__ = ["matrix_writer", "read_matrix"]
