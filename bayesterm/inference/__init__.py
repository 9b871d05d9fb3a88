"""From a declaration and a panel to a PyMC model, and on to its draws."""
