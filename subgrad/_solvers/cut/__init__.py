"""Binary quadratics without rows, as cuts of a sparse graph."""
