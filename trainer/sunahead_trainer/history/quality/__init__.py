"""The single checks of a tidy table: its clock, its units, its bad values and its lasting changes."""
