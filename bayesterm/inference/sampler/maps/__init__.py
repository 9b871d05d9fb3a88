"""Maps from nearly standard normal coordinates onto the posterior, learnt from draws."""
