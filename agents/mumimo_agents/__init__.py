"""Scheduling policies for mumimo-gym. The names in `__all__` are the public interface; submodules are private."""

from mumimo_agents.loading import load

__all__ = ["load"]
