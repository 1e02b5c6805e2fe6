"""The models. `interface` says what each must do, and `catalogue` finds one by its name."""

# Here, and not in the catalogue, so that the command's help needs none of the models.
MODELS = ("adaptive", "t", "s-t", "st+t")
