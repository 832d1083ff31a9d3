"""Claims, and the checks on an experiment's table that decide their verdicts."""
