"""Dispatch on networks: the study on RTS-GMLC, and the speed of the fast solver."""
