"""The discretisations in space: what becomes of the potential on a grid."""
