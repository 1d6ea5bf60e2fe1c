"""What can be installed, what it costs, and the rules between sites."""
