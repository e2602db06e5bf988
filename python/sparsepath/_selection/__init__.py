"""Choose among the models that a path offers, or average over them."""
