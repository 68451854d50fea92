"""Linear systems, from dense LU to preconditioned Krylov iterations."""
