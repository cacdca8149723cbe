"""Animals whose fate is known, as with radio tags."""
