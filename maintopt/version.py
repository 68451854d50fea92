__version__ = "0.2.0"


__version__ = "0.2.0"
