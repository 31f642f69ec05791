"""Certificates: the factors of a product form, as plain data."""

from prodform._certificate.factors import Certificate, Factor, GroupFactor

__all__ = ["Certificate", "Factor", "GroupFactor"]
