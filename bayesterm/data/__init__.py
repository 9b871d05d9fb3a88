"""Panels of quotes, and the ways to get one: files, data frames, downloads and the bundled data set."""
