"""Which sites to measure."""

from wafercomplete._analysis.plan.choose import Plan, make_plan, on_all_sites

__all__ = ["Plan", "make_plan", "on_all_sites"]
