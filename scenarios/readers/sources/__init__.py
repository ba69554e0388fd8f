"""From bytes to a sheet of named columns."""
