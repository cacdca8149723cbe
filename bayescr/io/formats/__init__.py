"""Read the files of MARK and E-SURGE, in which the format itself says what each value is."""
