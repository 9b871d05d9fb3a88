"""What each feature of a model changes in the Gaussian approximation of its states."""
