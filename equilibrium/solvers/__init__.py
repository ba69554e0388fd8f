"""One module per way of finding an equilibrium, and the parts they are built from."""
