"""`shapleyEffects`: a shared design on Sobol' points, with a surrogate as a control variate."""
