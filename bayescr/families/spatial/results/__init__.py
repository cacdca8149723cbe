"""What a spatial fit adds: maps, activity centres, plots and the check of its mask."""
