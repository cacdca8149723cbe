"""Put the likelihood in a PyMC model, and sample it."""

import warnings

# ArviZ 0.23 announces its successor on import, which tells our users nothing.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
