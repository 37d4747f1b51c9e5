"""The paper's own constructions: Algorithms 1 to 3 and 6, and the offline one."""
