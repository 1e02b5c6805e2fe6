"""The default model: learned quantiles for each site, joined into paths by past errors."""
