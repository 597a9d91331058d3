"""What `shapleyEffects` and `shapleyGP` share when there are more than twenty inputs."""
