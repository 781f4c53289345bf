"""The distributions that a modality can follow. Each owns its units, its noise and its checks."""

from .base import Likelihood, Shape, Units
from .binomial import Bernoulli, Binomial
from .censored import CENSORED
from .gaussian import Gaussian
from .negative_binomial import NegativeBinomial
from .noise import Expansion, Noise, Theta
from .poisson import Poisson

__all__ = ["CENSORED", "LIKELIHOODS", "Expansion", "Likelihood", "Noise", "Shape", "Theta", "Units"]

LIKELIHOODS: dict[str, Likelihood] = {
    likelihood.name: likelihood
    for likelihood in (Gaussian(), Bernoulli(), Binomial(), Poisson(), NegativeBinomial())
}
