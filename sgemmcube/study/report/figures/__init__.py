"""Drawing an experiment's table as a figure."""
