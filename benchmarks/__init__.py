"""maintopt beside its peers. `make bench` runs all suites, and `make bench ONLY="chains fleet"` some."""
