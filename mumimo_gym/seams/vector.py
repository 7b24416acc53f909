"""What the glue to other libraries' vector envs may use."""

from mumimo_gym.envs.members import has_attribute, set_attribute

__all__ = ["has_attribute", "set_attribute"]
