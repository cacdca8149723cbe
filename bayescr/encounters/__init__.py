"""Hold the data of a study: who was caught when and where, and the tallies of those captures."""
