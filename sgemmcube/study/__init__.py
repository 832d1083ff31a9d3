"""The paper's experiments, the claims that they test, and the report on them."""
