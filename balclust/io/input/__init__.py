"""From sources to a task, with the centers or labels that a command is given."""
