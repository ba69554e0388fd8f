"""Apply a layout to a sheet, and return its numbers."""
