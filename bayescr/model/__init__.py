"""What every model does, and the list of the families that are known."""
