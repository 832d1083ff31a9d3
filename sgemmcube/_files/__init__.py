"""Reading and writing the user's matrices. A file is read as it was meant, or refused.

`reading` detects a file's format, and calls its reader in `binary/`, `text/` or `table/`. A reader
raises ValueError for a faulty file, and appends to a list of `notes` what it skipped or assumed.
"""

from sgemmcube._files.reading import read_matrix
from sgemmcube._files.writing import matrix_writer

__all__ = ["matrix_writer", "read_matrix"]
