"""The best replacement interval for one unit. Weibull, exponential and Gompertz laws need numpy alone."""
