"""Put a likelihood in the user's own PyMC model, as an observed variable whose parameters they give."""
