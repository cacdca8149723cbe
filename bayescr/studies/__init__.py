"""Bootstrap, simulation studies and power."""
