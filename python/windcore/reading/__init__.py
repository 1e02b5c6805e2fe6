"""One reading path for power, sites and weather: files, then cells, then a table on a time grid."""
