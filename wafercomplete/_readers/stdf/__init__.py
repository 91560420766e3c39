"""STDF V4. `framing` finds the records, `results` decodes them, `labels` names the tests, `run` joins all."""

from wafercomplete._readers.stdf.run import read_stdf

__all__ = ["read_stdf"]
