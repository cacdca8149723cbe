"""Animals that move between states, in open and closed populations."""
