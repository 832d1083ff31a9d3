"""What the command line runs: the paper's experiments, and comparisons on the user's files."""
