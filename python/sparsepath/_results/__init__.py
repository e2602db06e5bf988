"""A path as users see it: its points, plots and files, and what is decided from whole paths."""
