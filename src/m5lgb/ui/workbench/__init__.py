"""The page behind `view`, on which a planner reads a run, changes it and saves a new one."""
