"""Join a family, its formulas and its data into the one graph that both twins share."""
