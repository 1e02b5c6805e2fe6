"""The forecasting models. `interface.py` says what each must do."""

# Each model's name, and its class as "module:class". The classes are named as text, so that the
# command can list the models in its help without importing any of them.
MODELS = {
    "adaptive": "windcore.models.adaptive.model:Adaptive",
    "t": "windcore.models.latent.model:Latent",
    "s-t": "windcore.models.latent.model:Latent",
    "st+t": "windcore.models.latent.model:Latent",
}
# The models of Lenzi, Steinsland and Pinson, which are fitted to a window of the latest readings.
PAPER_MODELS = ("t", "s-t", "st+t")
