"""The compiled core. The stubs here are all that Python may use, and it trusts its arguments."""
