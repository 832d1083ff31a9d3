"""Reading and writing the user's matrices. A file is read as it was meant, or refused.

`reading` detects a file's format, and calls the module of that format. A reader raises ValueError
for a file that is faulty or could mean two things, and says how to settle it. It appends to a list
of `notes` what it skipped. `source`, `lines`, `numbers` and `dtypes` are what the readers share.
"""

from sgemmcube._files.reading import Contents, read_contents, read_matrix
from sgemmcube._files.writing import matrix_writer

__all__ = ["Contents", "matrix_writer", "read_contents", "read_matrix"]
