"""Reading and writing the user's matrices. A file is read as it was meant, or refused."""

from sgemmcube.study.matrix_files._reading import read_matrix
from sgemmcube.study.matrix_files._writing import matrix_writer

__all__ = ["matrix_writer", "read_matrix"]
