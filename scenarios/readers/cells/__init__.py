"""From text to names, numbers and dates."""
