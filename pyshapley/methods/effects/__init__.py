"""`shapleyEffects`: the study of a model under a law."""
