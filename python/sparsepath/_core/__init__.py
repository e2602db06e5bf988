"""The compiled solver. `api` is the only way in, and it trusts its arguments."""
