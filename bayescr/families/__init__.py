"""One folder for each kind of model, built from `bayescr.extend` alone."""
