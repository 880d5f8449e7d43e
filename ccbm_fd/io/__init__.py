"""Case files, tables, layouts, stored results and checkpoints."""
