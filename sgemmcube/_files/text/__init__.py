"""Decoding text, and the text formats that declare their sizes. Plain tables are in `table`."""
