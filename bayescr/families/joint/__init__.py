"""Independent data sets with parameters in common."""
