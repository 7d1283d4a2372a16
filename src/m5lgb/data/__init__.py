"""The panel of sales that everything else works on, and the readers that make one."""
