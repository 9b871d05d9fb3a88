"""The methods that only a `Fit` has, because they need its posterior or its panel. One file a topic."""
