"""A proved lower bound on the H-infinity norm that any controller, of any order, can achieve."""

from bmictrl.synthesis.floor.search import Floor, FloorSearch, floor

__all__ = ["Floor", "FloorSearch", "floor"]
