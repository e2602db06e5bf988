"""An X that stays where Dask has it: paths on candidates, and the passes that prove them."""
