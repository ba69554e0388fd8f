"""One script per question, each on the public API alone. `study(quick)` returns its findings."""
