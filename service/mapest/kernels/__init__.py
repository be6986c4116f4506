"""Numba kernels: in place, no I/O, no allocation. `layout` names the fields they work on."""
