"""Open populations with entry: POPAN, Jolly-Seber and Pradel."""
