"""Which sites to measure."""

from wafercomplete._decisions.plan.choose import Plan, make_plan

__all__ = ["Plan", "make_plan"]
