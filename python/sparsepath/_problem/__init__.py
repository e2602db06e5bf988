"""A validated problem, the call that has the core solve it, and its solutions."""
