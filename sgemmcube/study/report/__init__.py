"""A run's results as data, figures, a page and a summary for the terminal."""
