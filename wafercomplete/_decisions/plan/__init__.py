"""Which sites to measure."""

from wafercomplete._decisions.plan.choose import Plan, choose_sites, make_plan

__all__ = ["Plan", "choose_sites", "make_plan"]
