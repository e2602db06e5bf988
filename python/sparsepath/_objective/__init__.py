"""Losses and penalties as users name or write them."""
