"""A path, and what is done with one: solving between its points, selection, plots, saving."""
