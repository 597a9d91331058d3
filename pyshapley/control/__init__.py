"""A shared design's estimate, with a surrogate as a control variate."""
