"""What `sgemmcube run` does inside the interpreter that runs the user's program.

`run` puts this folder on PYTHONPATH, so that Python imports its `sitecustomize` as it starts. That
calls `block.open_block`. Python then runs the program in its own way, as its own `__main__`.
Each Python that the program starts imports `sitecustomize` too, and opens a worker's block.
"""
