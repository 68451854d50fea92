"""The interface of a kind, the registry, and a package per kind."""
