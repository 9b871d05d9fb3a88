"""State processes under the real-world measure P and the pricing measure Q."""
