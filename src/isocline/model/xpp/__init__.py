"""XPPAUT's .ode files, to and from model text. The behaviour followed is that of version 6.11b."""
