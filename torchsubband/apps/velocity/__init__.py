"""Keeping what moves at one velocity in a video."""

from .filter import State, VelocityFilter

__all__ = ["State", "VelocityFilter"]
