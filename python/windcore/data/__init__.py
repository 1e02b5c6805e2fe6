"""Readings, sites and weather as checked tables, and what a fit keeps of them."""
