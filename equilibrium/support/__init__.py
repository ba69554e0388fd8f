"""What is not about markets: checks on input, errors, compilation, threads and intervals over replications."""
