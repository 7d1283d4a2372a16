"""What people see: the terminal, the report and the workbench."""
