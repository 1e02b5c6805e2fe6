"""The latent Gaussian models T, S-T and ST+T of Lenzi, Steinsland and Pinson ("the paper").

The C++ core does the numerical work, and `windcore.Model` gives the equations. Here, `window.py`
selects the latest readings, `problem.py` converts them and the settings into the core's input, and
`model.py` calls the core to fit and to forecast.
"""
