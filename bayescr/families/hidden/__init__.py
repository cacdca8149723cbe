"""Any multievent model, stated as pattern matrices."""
