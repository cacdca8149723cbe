"""From formulas to matrices, links and priors."""
