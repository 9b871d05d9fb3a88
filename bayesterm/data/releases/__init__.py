"""Series that are published and not traded: surveys and macro series, dated by the day on which they were known."""
