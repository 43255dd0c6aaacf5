"""Power flow, state estimation, contingencies and redispatch."""
