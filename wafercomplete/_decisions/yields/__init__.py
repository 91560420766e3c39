"""From predicted values and limits to pass probabilities, yield and the risk of not measuring."""

from wafercomplete._decisions.yields.estimate import YieldEstimate, estimate_yield

__all__ = ["YieldEstimate", "estimate_yield"]
