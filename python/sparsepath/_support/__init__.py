"""Reading arguments, files and optional packages. Nothing here knows of regression."""
