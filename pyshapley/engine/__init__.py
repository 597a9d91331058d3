"""From a model's runs to its indices: design, fit, integrate, correct, and count the errors."""
