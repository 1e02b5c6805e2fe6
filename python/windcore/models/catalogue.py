"""Which class fits which model."""

from windcore.models.adaptive.model import Adaptive
from windcore.models.interface import Forecaster
from windcore.models.latent.model import Latent

FORECASTERS: dict[str, type[Forecaster]] = {
    "adaptive": Adaptive,
    "t": Latent,
    "s-t": Latent,
    "st+t": Latent,
}
