"""Tables of text, such as CSV, which do not declare where in the file the matrix is."""
