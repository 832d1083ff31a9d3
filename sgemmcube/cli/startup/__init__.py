"""What `sgemmcube run` does inside each interpreter of the user's program.

`run` puts this folder on PYTHONPATH, so that Python imports its `sitecustomize` as it starts. That
calls `block.open_block`, and passes itself on to any new process. Python then runs the program in
its own way, as its own `__main__`. `run` waits meanwhile, and reports what they all have counted.
"""
