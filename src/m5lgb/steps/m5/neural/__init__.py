"""Neural networks. Only the modules under `nets` import PyTorch, and only when a task runs."""
