"""The paper's experiments, the claims that they test, and the report on them.

`reproduction.reproduce` takes each `Experiment` of `experiments/` through these steps:

1. The experiment asks a `Runner` for errors. A *trial* draws one pair of matrices and measures
   several methods on it, on any executor (`trials/`).
2. The experiment returns rows, which become a `Table`. `columns.py` says what each column means.
3. Each of its `Claim`s is judged by *checks*: a quantity from the table, and the interval in which
   that must lie (`claims.py`).
4. Its figure and its tables are written, and the page and results.json again (`report/`).
"""
