"""Draws the charts of `qspca.plot` with Matplotlib, from plain arrays."""
