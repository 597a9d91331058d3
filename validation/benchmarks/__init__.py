"""Each module measures one section of vignettes/benchmarks.md."""
