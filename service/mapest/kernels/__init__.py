"""Numba kernels. They work in place on records, and do no I/O and no allocation.

A kernel takes the records that it uses, and changes only those that its own folder defines. The `model` is
written by Python alone, and a `Scratch` record by anyone.
"""
