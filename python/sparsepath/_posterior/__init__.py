"""An average over supports, as users read it."""
