"""How kernels are typed, compiled and linked, and the arithmetic that they share."""
