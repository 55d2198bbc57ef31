"""The Gaussian likelihood of observations: exact, or by Vecchia's approximation."""
