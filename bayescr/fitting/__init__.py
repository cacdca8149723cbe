"""Run both twins on one model, and keep what they found."""
